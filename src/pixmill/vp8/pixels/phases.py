"""Writes the phases of the wavefront that produce pixels: reconstruction and the two loop filters."""

from pixmill.codegen.ir import I64, Function, Module
from pixmill.codegen.targets import Target
from pixmill.runtime.wavefront import PHASE_PARAMETERS
from pixmill.vp8.pixels import intra
from pixmill.vp8.pixels.inter import InterPredictor
from pixmill.vp8.pixels.loop_filter import LoopFilter
from pixmill.vp8.pixels.macroblocks import MacroblockRow
from pixmill.vp8.pixels.residual import Residual
from pixmill.vp8.pixels.vectors import capped
from pixmill.vp8.records import SUBBLOCKS


def write_phases(target: Target) -> str:
    module, target = Module(), capped(target)
    _write_reconstruct(module.function("reconstruct", PHASE_PARAMETERS, I64), target)
    _write_filter(module.function("filter_normal", PHASE_PARAMETERS, I64), is_simple=False)
    _write_filter(module.function("filter_simple", PHASE_PARAMETERS, I64), is_simple=True)
    return str(module)


def _write_reconstruct(f: Function, target: Target) -> None:
    row = MacroblockRow(f)
    strips = row.frame.follow("strips")
    with f.when(row.start.equals(0)):
        intra.mark_left_border(row)
    with row.each_macroblock() as macroblock:
        mode, residual = macroblock.fields.get("mode"), Residual(macroblock, strips)
        with f.when(mode > SUBBLOCKS):
            InterPredictor(macroblock, target).predict()
        with f.when(mode <= SUBBLOCKS):
            with f.when(mode.equals(SUBBLOCKS)):
                intra.reconstruct_subblocks(macroblock, residual)
            with f.when(mode.differs(SUBBLOCKS)):
                intra.predict_luma(macroblock)
            intra.predict_chroma(macroblock)
        with f.when(macroblock.fields.get("strips").differs(0)):
            with f.when(mode.differs(SUBBLOCKS)):
                residual.add_to_luma()
            residual.add_to_chroma()
        intra.keep_last_line(macroblock)
    f.leave(f.index(0))


def _write_filter(f: Function, *, is_simple: bool) -> None:
    with MacroblockRow(f).each_macroblock() as macroblock:
        LoopFilter(macroblock, is_simple=is_simple).run()
    f.leave(f.index(0))
