"""Other projects' test files, beside decoders that Pixmill does not use for them: libtiff, and FFmpeg."""

import av
import imagecodecs
import numpy as np
import pytest
from PIL import Image

from pixmill import read

from support.images import as_rgba

# The bits of each TIFF's samples, and what its channels are.
TIFFS = {
    "BigTIFFMotorola.tif": (8, "rgb"),
    "flower-minisblack-12.tif": (12, "y"),
    "flower-rgb-contig-10.tif": (10, "rgb"),
    "flower-rgb-contig-12.tif": (12, "rgb"),
    "flower-rgb-planar-14.tif": (14, "rgb"),
    "flower-separated-planar-16.tif": (16, "cmyk"),
    "int16_zstd.tif": (16, "y"),
    "minisblack-2c-8b-alpha.tiff": (8, "ya"),
    "predictor-3-rgb-f32.tif": (32, "rgb"),
    "random-fp16-pred3.tiff": (16, "y"),
    "seq-3c-16b-bigtiff-1b40ca6e.tiff": (16, "rgb"),
    "seq-4c-16b-rgba-5181991f.tiff": (16, "rgba"),
}


def rotated_with_alpha(colour, alpha):
    return [np.rot90(np.dstack([colour[0][..., :3], alpha[0][..., 0]]))]


def one_below_another(*tiles):
    return [np.vstack([frames[0] for frames in tiles])]


def the_track(still, track):
    return track


# How the streams that FFmpeg finds in each AVIF make up its frames.
AVIFS = {
    "abc_color_irot_alpha_irot.avif": rotated_with_alpha,
    "sofa_grid1x5_420.avif": one_below_another,
    "colors-animated-8bpc.avif": the_track,
}


def plain_planes(path):
    """Of a file with one uncompressed strip for each channel of 16 bits, which libtiff's binding does not take."""
    with Image.open(path) as image:
        dtype, shape = ">u2" if image.tag_v2.prefix == b"MM" else "<u2", image.size[::-1]
        return np.stack([np.ndarray(shape, dtype, path.read_bytes(), start) for start in image.tag_v2[273]])


def test_no_file_is_left_out(shared_data):
    assert {path.name for path in (shared_data / "images").iterdir()} == {*TIFFS, *AVIFS}


@pytest.mark.parametrize("name", TIFFS)
def test_tiff(shared_data, name):
    (bits, channels), path = TIFFS[name], shared_data / "images" / name
    theirs = np.atleast_3d(plain_planes(path) if channels == "cmyk" else imagecodecs.tiff_decode(path.read_bytes()))
    if theirs.shape[2] != len(channels):
        theirs = np.moveaxis(theirs, 0, 2)
    if theirs.dtype.kind != "f":
        theirs = (theirs.astype(float) - np.iinfo(theirs.dtype).min) / (2**bits - 1)
    if channels == "cmyk":
        theirs = (1 - theirs[..., :3]) * (1 - theirs[..., 3:])
    (frame,) = read(path)
    ours = np.atleast_3d(frame)
    assert ours.shape == theirs.shape
    assert abs(ours / (1 if ours.dtype.kind == "f" else np.iinfo(ours.dtype).max) - theirs).max() < 1e-5
    assert frame.spec.alpha == ("premultiplied" if "a" in channels else None)


@pytest.mark.parametrize("name", AVIFS)
def test_avif(shared_data, name):
    with av.open(path := shared_data / "images" / name) as container:
        streams = [[] for _ in container.streams]
        for packet in container.demux():
            streams[packet.stream.index] += (frame.to_ndarray(format="rgba") for frame in packet.decode())
    ours, theirs = np.array([as_rgba(frame) for frame in read(path)]), np.array(AVIFS[name](*streams))
    assert ours.shape == theirs.shape
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 1.5  # the two interpolate chroma differently
