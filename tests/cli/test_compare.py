"""`pixmill compare` against FFmpeg's filters."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from pixmill import write

from support.files import ffmpeg, needs_ffmpeg, noise


def figures(command, *files):
    return json.loads(command("compare", *files, "--json").out, parse_constant=pytest.fail)


@needs_ffmpeg
@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le", "yuv444p16le"])
def test_psnr_and_ssim_are_ffmpegs(command, format):
    """The size leaves samples outside the blocks, and takes more than one band. FFmpeg's SIMD code is less exact."""
    ffmpeg(*f"-f lavfi -i testsrc2=s=94x78:d=0.12 -pix_fmt {format} -strict -1 a.y4m".split())
    ffmpeg(*f"-i a.y4m -vf noise=alls=25:allf=t -pix_fmt {format} -strict -1 b.y4m".split())
    ffmpeg(*"-cpuflags 0 -i b.y4m -i a.y4m -lavfi ssim=ssim.txt;[0][1]psnr=psnr.txt -f null -".split())  # noqa: SIM905
    ours = figures(command, "a.y4m", "b.y4m")
    psnr, ssim = (Path(f"{measure}.txt").read_text() for measure in ("psnr", "ssim"))
    for plane, psnr_key, ssim_key in ("Y", "y", "Y"), ("V", "v", "V"), ("all", "avg", "All"):
        right_psnr = np.float64(re.findall(rf"psnr_{psnr_key}:(\S+)", psnr))
        right_ssim = np.float64(re.findall(rf"{ssim_key}:(\S+)", ssim))
        assert [frame["psnr"][plane] for frame in ours["frames"]] == pytest.approx(right_psnr, abs=0.006)
        assert [frame["ssim"][plane] for frame in ours["frames"]] == pytest.approx(right_ssim, abs=1e-5)
        assert ours["psnr"][plane] == pytest.approx(-10 * np.log10(np.mean(10 ** (-right_psnr / 10))), abs=0.006)
        assert ours["ssim"][plane] == pytest.approx(right_ssim.mean(), abs=1e-5)
    assert command("compare", "a.y4m", "b.y4m").out.splitlines()[1].endswith(f" {ours['ssim']['Y']:.6f}")


def test_what_is_not_finite_is_null(command):
    picture = noise(9, 9, dtype="f4")
    write("a.npy", picture)
    write("tiny.npy", picture[:3, :3])
    picture[1, 1] = np.nan
    write("b.npy", picture)
    for files, expected in (
        (("a.npy", "a.npy"), [None, 1, 0]),
        (("tiny.npy", "tiny.npy"), [None, None, 0]),
        (("a.npy", "b.npy"), [None, None, None]),
    ):
        totals = figures(command, *files)
        assert [totals[measure]["Y"] for measure in ("psnr", "ssim", "largest_error")] == expected
