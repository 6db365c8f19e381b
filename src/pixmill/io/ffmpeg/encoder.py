"""Sets up an FFmpeg video encoder, prepares frames for it, and flushes it."""

import os
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pixmill.errors import unknown_name
from pixmill.interop.pyav import set_tags, to_av
from pixmill.io.ffmpeg.filters import marked_interlaced
from pixmill.model.defaults import complete
from pixmill.model.metadata import Mastering
from pixmill.model.raster import Raster
from pixmill.model.spec import format_of

WITH_CONSTANT_RATE = ("mpeg1video", "mpeg2video", "mpeg4")
# The option that takes an encoder's own parameters, and its names for a mastering display and for light levels.
HDR_PARAMETERS = {
    "libx264": ("x264-params", "mastering-display", "cll"),
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
}
# Left alone, old codecs aim at a bit rate for tiny pictures, and x265 prints a report.
_USUAL_OPTIONS = {
    **{codec: {"qmin": "2", "qmax": "3"} for codec in (*WITH_CONSTANT_RATE, "mjpeg", "flv", "msmpeg4")},
    "libx265": {"x265-params": "log-level=none", "forced-idr": "1"},
}
_X265_REORDER_DELAY = 2  # frames, at most
_TOP_FIRST, _BOTTOM_FIRST = 2, 3  # FFmpeg's field orders


def configure(encoder: Any, frame: Raster, user_options: Mapping[str, Any]) -> None:
    """Set up a codec context for frames like `frame`, with the user's options on top of our usual ones."""
    spec, metadata, name = frame.spec, frame.metadata, encoder.codec.name
    encoder.width, encoder.height, encoder.pix_fmt = spec.width, spec.height, spec.format
    encoder.thread_type = "AUTO"
    set_tags(encoder, spec)
    if aspect := stored_aspect(frame):
        encoder.sample_aspect_ratio = aspect
    options = dict(_USUAL_OPTIONS.get(name, {}))
    if name == "libsvtav1":
        os.environ.setdefault("SVT_LOG", "1")  # it has no option that silences its report
    if name == "libvpx":
        encoder.thread_count = 1  # on a busy machine, its threads can spin on one another for good
        if format_of(spec).has_alpha:
            options["auto-alt-ref"] = "0"  # a hidden frame has no place for alpha
    if format_of(spec).is_subsampled:
        options["chroma_sample_location"] = str(complete(spec).chroma_location)
    if spec.interlaced:
        encoder.field_order = _BOTTOM_FIRST if metadata.is_bottom_first else _TOP_FIRST
        options["flags"] = "+ildct+ilme"
    if name in HDR_PARAMETERS and (mastering := mastering_of(frame)):
        _add_option(options, HDR_PARAMETERS[name][0], _hdr_parameters(name, mastering))
    if user_options:
        known = [option.name for option in (*encoder.supported_options.private, *encoder.supported_options.generic)]
        for option, value in user_options.items():
            if option not in known:
                raise unknown_name(f"option of {name}", option, known)
            _add_option(options, option, str(value))
    encoder.options = options


def _add_option(options: dict[str, str], name: str, value: str) -> None:
    """Set an option, or append to it if it is a list of parameters, in which the later of two wins."""
    options[name] = f"{options[name]}:{value}" if name.endswith("-params") and name in options else value


def stored_aspect(frame: Raster) -> Fraction | None:
    """Return the frame's pixel aspect in numbers that are small enough for every header."""
    return frame.metadata.aspect and frame.metadata.aspect.limit_denominator(10_000)


def mastering_of(frame: Raster) -> Mastering | None:
    """Return the HDR mastering data to store. The source's is kept only if the peak has not changed."""
    spec, stated = frame.spec, frame.metadata.mastering
    if spec.transfer != "pq":
        return None
    if spec.peak is None or (stated and stated.peak == spec.peak):
        return stated
    return Mastering(light_levels=(round(spec.peak), round(spec.peak)))  # no frame's average can exceed the peak


def _hdr_parameters(encoder: str, mastering: Mastering) -> str:
    """Spell mastering data in the syntax of an encoder's own parameters."""
    (_, display_name, levels_name), parameters = HDR_PARAMETERS[encoder], []
    if units := mastering.in_stored_units():
        real = *(mastering.chromaticities or ()), *(mastering.luminances or ())
        numbers = real if encoder == "libsvtav1" else units
        display = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*numbers)
        parameters.append(f"{display_name}={display}")
    if mastering.light_levels or not parameters:
        brightest, average = mastering.light_levels or (round(mastering.peak or 0), 0)
        parameters.append(f"{levels_name}={brightest},{average}")
    return ":".join(parameters)


def picture_to_encode(frame: Raster) -> Any:
    """Copy a frame into a PyAV frame. Its memory cannot be shared, since an encoder may read past a row."""
    picture = to_av(frame, may_share=False)
    if not frame.spec.interlaced:
        return picture
    return marked_interlaced(picture, is_bottom_first=frame.metadata.is_bottom_first)


def flush(stream: Any, frame_count: int) -> list[Any]:
    """Return the last packets of a stream whose encoder has had `frame_count` frames."""
    packets: list[Any] = stream.encode(None)
    # x265 takes the DTS of so short a clip from uninitialised memory. Two frames are never reordered.
    if stream.codec_context.codec.name == "libx265" and frame_count <= _X265_REORDER_DELAY:
        for packet in packets:
            packet.dts = packet.pts
    return packets
