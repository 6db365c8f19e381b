"""What a container says about its pictures is honoured, and real recordings convert."""

import re
import struct
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from pathlib import Path

import av
import numpy as np
import pytest

import pixmill
from pixmill import read, write

from support.files import clip, ffmpeg, make_video, needs_ffmpeg, noise
from support.frames import metadata_of

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("command")]


def joined(name, *parts):
    Path(name).write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    return name


def packet_times(path, kind):
    with av.open(path) as container:
        return sorted(float(p.pts * p.time_base) for p in container.demux(**{kind: 0}) if p.size)


@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_alpha_in_webm_is_as_libvpx_reads_it(codec):
    pictures = np.full((3, 32, 48, 4), 200, np.uint8)
    for index, picture in enumerate(pictures):
        picture[:, : 16 * index, 3] = 0
    write("a.webm", pictures, codec=codec, backend="numpy")
    frames = list(read("a.webm", decoder="pixmill"))
    right = ffmpeg("-c:v", codec, "-i", "a.webm", "-f", "rawvideo", "-").stdout
    assert b"".join(frame.tobytes() for frame in frames) == right
    assert np.abs(np.array([frame.planes[3] for frame in frames], int) - pictures[..., 3]).max() < 16


def test_alpha_is_not_promised_where_the_container_drops_it(command):
    np.save("a.npy", noise(16, 16, 4))
    assert "cannot hold yuva420p" in command("convert", "a.npy", "a.ivf", "--format", "yuva420p").errors[0]


def test_matroskas_pixel_crop():
    whole = next(read(clip("a.mkv", "-c:v libx264 -write_crc32 0 -aspect 2 -color_range pc", frames=1)))
    content = Path("a.mkv").read_bytes()
    start = content.index(b"\x54\xb0")  # the display size and the colour make room
    room = content.index(b"\x55\xb0", start)
    room += 3 + (content[room + 2] & 0x7F) - start
    crops = b"\x54\xaa\x81\x08\x54\xbb\x81\x02\x54\xcc\x81\x04\x54\xdd\x81\x06"
    void = bytes([0xEC, 0x80 + room - len(crops) - 2]).ljust(room - len(crops), b"\0")
    (frame,) = read(BytesIO(content[:start] + crops + void + content[start + room :]))
    assert np.array_equal(frame.planes[0], whole.planes[0][2:-8, 4:-6])
    assert np.array_equal(frame.planes[1], whole.planes[1][1:-4, 2:-3])


def with_sample_entry_box(content, box, sibling, entry):
    """Insert a box into the sample entry of an MP4 whose index comes last."""
    place = content.rindex(sibling) - 4
    for name in b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", entry:
        start = content.rindex(name, 0, place) - 4
        content[start : start + 4] = (int.from_bytes(content[start : start + 4]) + len(box)).to_bytes(4)
    return content[:place] + box + content[place:]


def test_the_clean_aperture_of_quicktime():
    whole = next(read(clip("a.mov", "-c:v libx264 -movflags write_colr -color_primaries 1 -fflags bitexact", frames=1)))
    content = bytearray(Path("a.mov").read_bytes())
    aperture = struct.pack(">I4s8i", 40, b"clap", 80, 1, 60, 1, 0, 1, 0, 1)
    content = with_sample_entry_box(content, aperture, b"avcC", b"avc1")
    assert np.array_equal(next(read(BytesIO(content))).planes[0], whole.planes[0][2:-2, 8:-8])


def test_aspect_and_field_order_follow_a_stream_that_changes(command):
    flags = "-c:v mpeg2video -flags +ilme+ildct -bf 2 -g 6 -top {} -vf setsar={}"
    joined("a.ts", clip("1.ts", flags.format(1, "8/9"), frames=12), clip("2.ts", flags.format(0, "32/27"), frames=12))
    told = "\n".join(command("convert", "a.ts", "a.y4m").errors)
    assert "the pixel aspect changes midway" in told
    assert "the field order changes midway" in told
    with pytest.warns(UserWarning, match="lost or broken"):
        found = [(frame.aspect, metadata_of(frame).is_bottom_first) for frame in read("a.ts")]
    assert found == [(Fraction(8, 9), False)] * 12 + [(Fraction(32, 27), True)] * 12


def test_a_containers_aspect_overrides_the_codecs():
    ffmpeg("-i", clip("a.mp4", frames=2), "-c", "copy", "-aspect", "3", "b.mkv")
    assert [frame.aspect for frame in read("b.mkv")] == [2, 2]


def test_dv_is_bottom_field_first():
    clip("a.dv", "-s 720x576", frames=1)
    write(y4m := BytesIO(), read("a.dv"))
    assert b" Ib " in y4m.getvalue()[:60]


def test_info_counts_only_what_an_edit_list_shows(command):
    ffmpeg("-ss", 1, "-i", clip("whole.mp4"), "-c", "copy", "a.mp4")
    assert "frames           15\n" in command("info", "a.mp4").out


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv", "b.webm"])
def test_the_last_frame_keeps_its_duration(command, output):
    frames = list(read(make_video("a.mkv", [0, 40, 300, 340, 380, 820, 860, 900])))
    frames[-1]._metadata = replace(metadata_of(frames[-1]), duration=Fraction(2))
    write(output, frames)
    assert command("convert", output, "c.mp4").status == 0
    for path in output, "c.mp4":
        with pixmill.open(path) as video:
            assert video.duration == Fraction(29, 10)


def test_an_unknown_tag_is_told():
    clip("b.h264", "-bsf:v h264_metadata=matrix_coefficients=15", frames=2)
    with pytest.warns(UserWarning, match="states matrix 15, which Pixmill does not know") as told:
        assert len(list(read("b.h264"))) == 2
    assert len(told) == 1


@pytest.mark.parametrize(
    ("codec", "output"),
    [
        *(("libx264", "b.ts"), ("libx265", "b.ts"), ("libx265", "b.mp4"), ("libsvtav1", "b.obu"), ("ffv1", "b.mkv")),
        *(("prores_ks", "b.mov"), ("libvpx-vp9", "b.webm"), ("libvpx-vp9", "b.mp4"), ("libvpx-vp9", "b.ivf")),
    ],
)
def test_hdr_mastering_data_is_written(command, codec, output):
    display = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"
    colour = "transfer=smpte2084:colorprim=bt2020:colormatrix=bt2020nc"
    clip("a.mp4", f"-c:v libx265 -x265-params log-level=none:max-cll=1200,300:{colour}:{display}", frames=3)
    told = command("convert", "a.mp4", output, "--codec", codec).errors
    if output == "b.ivf":
        told = command("convert", "a.mp4", "c.ivf", "--codec", codec, "--transfer", "pq").errors
        assert "HDR mastering data" in told[0]
        return
    *_, (colours, luminances, levels) = (metadata_of(frame).mastering for frame in read(output))
    assert (told, levels) == ([], (1200, 300))
    right = 0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329, 0.005, 4000
    assert (*colours, *luminances) == pytest.approx(right, abs=1e-4)
    command("convert", "a.mp4", output, "--force", "--codec", codec, "--peak", 600, "--backend", "numpy")
    assert next(read(output)).spec.peak == 600


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv"])
@pytest.mark.parametrize("seconds", [0.5, 1, 1.3])
@pytest.mark.slow
def test_joined_recordings_stay_in_step(command, output, seconds):
    inputs = f"-f lavfi -i testsrc2=s=32x32:d=1 -f lavfi -i sine=d={seconds}:r=48000"
    ffmpeg(*inputs.split(), "-c:v", "libx264", "-c:a", "aac", "part.ts")
    assert command("convert", joined("a.ts", *["part.ts"] * 8), output).status == 0
    video, audio = packet_times(output, "video"), packet_times(output, "audio")
    assert np.allclose(np.diff(video), [0.04] * 199, atol=0.002)
    assert len(set(audio)) == len(audio) >= 8 * min(seconds, 1) * 48000 / 1024
    assert audio[-1] - video[0] == pytest.approx(7 + seconds, abs=0.07)


@pytest.mark.parametrize("stamps", [[0, 21, 21, 64, 60, 107, 128], [0] * 7, [900, 921, 943, 0, 21, 43, 64]])
def test_audio_whose_times_repeat_or_go_back(stamps, monkeypatch):
    from pixmill.io.formats import containers

    def restamped(*arguments):
        for packet, stamp in zip(demuxed(*arguments), stamps, strict=False):
            packet.pts = packet.dts = stamp
            yield packet

    demuxed = containers.demuxed
    monkeypatch.setattr(containers, "demuxed", restamped)
    write("b.mp4", read(make_video("a.mkv", range(0, 2000, 40), audio="aac")), audio="a.mkv")
    assert np.allclose(np.diff(packet_times("b.mp4", "audio")), [0.0213] * 6, atol=0.003)


def test_damage_is_told_once_with_its_count(command):
    content = Path(clip("a.ts", "-c:v libx264 -g 10 -qp 5")).read_bytes()
    third = len(content) // 188 // 3 * 188
    Path("a.ts").write_bytes(content[:third] + content[third + 376 : 2 * third] + content[2 * third + 376 :])
    status, _, (line,) = command("convert", "a.ts", "b.mkv")
    with av.open("a.ts") as container:
        damaged = sum(frame.is_corrupt for frame in container.decode(video=0))
    assert (status, damaged > 0) == (0, True)
    assert re.search(f"a.ts has {damaged} damaged frames? and 2 lost or broken packets", line)
    assert command("convert", "a.ts", "c.mkv", "--quiet") == (0, "", [])


@pytest.mark.parametrize(("flags", "width"), [("0 default 0", 48), ("0 0 0", 96), ("default default default", 96)])
def test_the_default_or_the_largest_video_stream_is_read(flags, width):
    streams = "".join(f" -map 0 -s:v:{n} {size}" for n, size in enumerate(("32x32", "48x32", "96x64")))
    streams += "".join(f" -disposition:v:{n} {flag}" for n, flag in enumerate(flags.split()))
    clip("a.mkv", f"{streams} -default_mode passthrough", frames=3)
    with pixmill.open("a.mkv") as video:
        assert [frame.spec.width for frame in (*read("a.mkv"), video[2])] == [width] * 4


@pytest.mark.parametrize("name", ["a.vob", "a.mkv", "a.mp4", "a.m2v"])
def test_soft_telecine_has_the_rate_of_its_frames(command, name):
    content = bytearray(Path(clip("a.m2v", "-r 30000/1001 -bf 0 -flags +ildct", frames=20)).read_bytes())
    assert {frame.rate for frame in read("a.m2v")} == {Fraction(30000, 1001)}
    for number, extension in enumerate(re.finditer(b"\0\0\1\xb5[\x80-\x8f]", bytes(content))):
        flags = extension.end() + 2  # top_field_first and repeat_first_field, and then progressive_frame
        content[flags] = content[flags] & 0x7D | (0x82, 0, 0x02, 0x80)[number % 4]
        content[flags + 1] |= 0x80
    Path("a.m2v").write_bytes(content)
    if name != "a.m2v":
        ffmpeg("-fflags", "+genpts", "-i", "a.m2v", "-c", "copy", name)
    assert command("convert", name, "b.y4m") == (0, "", [])
    for path in name, "b.y4m":
        assert [(frame.rate, frame.spec.interlaced or False) for frame in read(path)] == [
            (Fraction(24000, 1001), False)
        ] * 24


def interlaced_video(name, height):
    """Its top fields are dark and its bottom fields bright, as if everything had moved between them."""
    luma = np.tile(np.uint8([[16], [235]]), (height // 2, 64))
    frame = b"FRAME\n" + luma.tobytes() + b"\x80" * (32 * height)
    Path(name).write_bytes(f"YUV4MPEG2 W64 H{height} F25:1 It C420mpeg2\n".encode() + frame * 3)
    return name


@pytest.mark.parametrize("output", ["b%d.png", "b%d.tif", "b%d.jpg", "b.gif", "b.apng"])
def test_a_smaller_still_of_interlaced_video_has_no_comb(command, output):
    assert command("convert", interlaced_video("a.y4m", 64), output, "--size", "16x16") == (0, "", [])
    for frame in read(output):
        assert np.ptp(np.asarray(pixmill.convert(frame, "gray", backend="numpy"))[2:-2]) < 8


@pytest.mark.parametrize(("height", "is_interlaced"), [(32, True), (30, False)])
def test_h264_is_progressive_at_a_height_that_its_fields_cannot_have(command, height, is_interlaced):
    status, _, told = command("convert", interlaced_video("a.y4m", 64), "b.mp4", "--size", f"32x{height}")
    assert (status, ["so it is progressive" in line for line in told]) == (0, [True] * (not is_interlaced))
    found = [(bool(frame.spec.interlaced), np.ptp(frame.planes[0][2:-2]) > 100) for frame in read("b.mp4")]
    assert found == [(is_interlaced, is_interlaced)] * 3


# With B-frames, x265 gives a clip of one or two frames a DTS from uninitialised memory.
SHORT_HEVC = "-c:v libx265 -x265-params log-level=none:bframes=0"


@pytest.mark.parametrize(("profile", "compatibility", "is_told"), [(5, 0, True), (8, 1, False), (8, 4, False)])
def test_dolby_vision_without_a_compatible_base_layer_is_named(recwarn, profile, compatibility, is_told):
    content = bytearray(Path(clip("a.mp4", SHORT_HEVC, frames=2)).read_bytes())
    kind = b"dvcC" if profile < 8 else b"dvvC"
    record = struct.pack(">I4s2BHB19x", 32, kind, 1, 0, profile << 9 | 0b1101, compatibility << 4)
    Path("a.mp4").write_bytes(with_sample_entry_box(content, record, b"hvcC", b"hev1"))
    ffmpeg("-i", "a.mp4", "-c", "copy", "-strict", "unofficial", "a.mkv")
    assert len([*read("a.mp4"), *read("a.mkv")]) == 4
    assert ["is Dolby Vision" in str(each.message) for each in recwarn] == [True, True] * is_told


def test_dolby_vision_in_a_bare_stream_is_named():
    content = Path(clip("a.hevc", SHORT_HEVC, frames=1)).read_bytes()
    with pytest.warns(UserWarning, match="is Dolby Vision"):
        next(read(BytesIO(content + b"\0\0\0\1\x7c\1\x19\x04" + b"\x55" * 20 + b"\x80")))


def test_the_alpha_of_openexr_is_premultiplied():
    (frame,) = read(clip("a.exr", "-pix_fmt gbrapf32le", frames=1))
    assert (frame.spec.transfer, frame.spec.alpha) == ("linear", "premultiplied")
