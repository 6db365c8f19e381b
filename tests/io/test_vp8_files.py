import sys

import av
import numpy as np
import pytest
from PIL import Image

import pixmill
from pixmill import PixmillError
from pixmill.cli import main
from pixmill.io.formats import vp8 as files
from pixmill.vp8 import Decoder
from pixmill.vp8 import decoder as decoder_module
from pixmill.vp8.packet import Packet

from support.frames import metadata_of
from support.vp8 import ivf_packets, moving_pictures


@pytest.fixture
def own_packets(monkeypatch):
    """Those that our decoder is given."""
    packets = []
    monkeypatch.setattr(decoder_module, "Packet", lambda data: packets.append(data) or Packet(data))
    return packets


def video(path):
    with av.open(path, "w") as container:
        stream = container.add_stream("libvpx", 25, width=99, height=61)
        stream.codec_context.thread_count = 1
        stream.codec_context.color_primaries = stream.codec_context.color_trc = 1
        for frame in [*moving_pictures(99, 61, 5), None]:
            container.mux(stream.encode(frame))
    return path


def described(path, **options):
    return [(frame.spec, metadata_of(frame), frame.tobytes()) for frame in pixmill.read(path, **options)]


@pytest.mark.parametrize("name", ["a.ivf", "a.webm"])
def test_video_is_the_same_from_either_decoder(tmp_path, own_packets, name):
    expected = described(path := video(tmp_path / name), decoder="library")
    assert (len(expected), len(own_packets)) == (5, 0)
    assert described(path, decoder="pixmill") == expected
    assert len(own_packets) == 5


def test_frames_are_not_copied(tmp_path, monkeypatch):
    made, decode_all = [], Decoder.decode_all
    monkeypatch.setattr(Decoder, "decode_all", lambda *arguments: made.extend(decode_all(*arguments)) or iter(made))
    frames = list(pixmill.read(video(tmp_path / "a.webm"), decoder="pixmill"))
    assert np.shares_memory(frames[2].planes[0], made[2].planes[0])


def test_frames_keep_their_times_beside_hidden_ones(tmp_path, monkeypatch):
    content = bytearray(video(tmp_path / "a.ivf").read_bytes())
    third = list(ivf_packets(bytes(content)))[2]
    content[content.index(third)] &= ~16
    (path := tmp_path / "hidden.ivf").write_bytes(content)
    monkeypatch.setitem(sys.modules, "av", None)
    assert [25 * metadata.time for _, metadata, _ in described(path, decoder="pixmill")] == [0, 1, 3, 4]


def test_the_command_takes_a_decoder(tmp_path, own_packets):
    path = video(tmp_path / "a.webm")
    for decoder in "library", "pixmill":
        assert not main(["convert", str(path), str(tmp_path / f"{decoder}.y4m"), "--decoder", decoder])
    assert (tmp_path / "pixmill.y4m").read_bytes() == (tmp_path / "library.y4m").read_bytes()
    assert len(own_packets) == 5


def test_the_default_weighs_the_start_and_falls_back(tmp_path, own_packets, monkeypatch):
    expected = described(path := video(tmp_path / "a.webm"))
    assert not own_packets
    described(path, decoder="pixmill")  # so that it is compiled
    monkeypatch.setattr(files, "_BYTES_TO_REPAY_START", 100)
    assert (described(path), len(own_packets)) == (expected, 10)
    monkeypatch.setitem(sys.modules, "numba", None)
    assert (described(path), len(own_packets)) == (expected, 10)
    with pytest.raises(PixmillError, match=r"pixmill\[vp8\]"):
        described(path, decoder="pixmill")


def test_ivf_needs_no_pyav(tmp_path, monkeypatch):
    expected = described(path := video(tmp_path / "a.ivf"))
    monkeypatch.setitem(sys.modules, "av", None)
    assert [entry[1:] for entry in described(path)] == [entry[1:] for entry in expected]
    for length in -10, 36:
        (cut := tmp_path / "cut.ivf").write_bytes(path.read_bytes()[:length])
        with pytest.raises(PixmillError, match="cut off"):
            described(cut)


def picture(mode="RGB"):
    y, x = np.mgrid[:45, :71]
    return Image.fromarray(np.dstack([3 * x, 5 * y, x + 2 * y, 255 - x][: len(mode)]).astype(np.uint8))


@pytest.mark.parametrize("orientation", [None, 6])
def test_lossy_webp(tmp_path, orientation):
    exif = Image.Exif()
    exif.update({0x112: orientation} if orientation else {})
    picture().save(path := tmp_path / "a.webp", quality=80, **({"exif": exif} if orientation else {}))
    (ours,), (theirs,) = (pixmill.read(path, decoder=decoder) for decoder in ("pixmill", "library"))
    assert (ours.spec.format, theirs.spec.format) == ("yuv420p", "rgb24")
    difference = np.asarray(pixmill.convert(ours, "rgb24")).astype(int) - np.asarray(theirs)
    assert np.abs(difference).mean() < 0.6
    if not orientation:
        with av.open(path) as container:
            assert ours.tobytes() == pixmill.Frame.wrap(next(container.decode())).tobytes()


@pytest.mark.parametrize(
    ("mode", "options"),
    [("RGBA", {}), ("RGB", {"lossless": True}), ("RGB", {"save_all": True, "append_images": [picture().rotate(180)]})],
)
def test_other_webp_stays_with_pillow(tmp_path, own_packets, mode, options):
    picture(mode).save(path := tmp_path / "a.webp", **options)
    assert described(path, decoder="pixmill") == described(path, decoder="library")
    assert not own_packets


def test_an_unknown_decoder_is_refused(tmp_path):
    with pytest.raises(PixmillError, match="unknown decoder"):
        pixmill.read(video(tmp_path / "a.ivf"), decoder="mine")
