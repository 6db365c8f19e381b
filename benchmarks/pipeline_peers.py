"""Each whole job as people write it with other libraries. A peer imports its library when it is first called."""

import numpy as np
from PIL import Image

SIDE, MEAN, STD = 224, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
THUMBNAIL = 400, 300
_GAIN, _BIAS = (np.divide(a, STD, dtype=np.float32).reshape(3, 1, 1) for a in (1 / 255, MEAN))


def centre_square(width, height):
    """Its left, top, right and bottom."""
    side = min(width, height)
    left, top = (width - side) // 2, (height - side) // 2
    return left, top, left + side, top + side


def _tensor(channels_first):
    tensor = np.asarray(channels_first).astype(np.float32, order="C")
    tensor *= _GAIN
    tensor -= _BIAS
    return tensor


def _from_pixels(rgb):
    return _tensor(np.moveaxis(np.asarray(rgb), -1, -3))


def _pillow_resize(image, box=None):
    return _from_pixels(image.resize((SIDE, SIDE), Image.Resampling.BILINEAR, box))


def _opencv_resize(rgb):
    import cv2

    return _from_pixels(cv2.resize(rgb, (SIDE, SIDE), interpolation=cv2.INTER_AREA))


def _torchvision_resize(channels_first):
    import torch
    from torchvision.transforms.v2.functional import resize

    return _tensor(resize(torch.as_tensor(channels_first), [SIDE, SIDE]))


def _pillow_photo(path):
    with Image.open(path) as image:
        return _pillow_resize(image, centre_square(*image.size))


def _opencv_photo(path):
    import cv2

    rgb = cv2.imread(path, cv2.IMREAD_COLOR_RGB)
    left, top, right, bottom = centre_square(rgb.shape[1], rgb.shape[0])
    return _opencv_resize(rgb[top:bottom, left:right])


def _torchvision_photo(path):
    from torchvision.io import decode_jpeg, read_file

    rgb = decode_jpeg(read_file(path))
    left, top, right, bottom = centre_square(rgb.shape[2], rgb.shape[1])
    return _torchvision_resize(rgb[:, top:bottom, left:right])


def _pillow_thumbnail(path):
    with Image.open(path) as image:
        image.thumbnail(THUMBNAIL, Image.Resampling.LANCZOS)
        return np.asarray(image)


def _opencv_thumbnail(path):
    import cv2

    bgr = cv2.imread(path, cv2.IMREAD_REDUCED_COLOR_4)
    return cv2.resize(bgr, THUMBNAIL, interpolation=cv2.INTER_AREA)[..., ::-1]


def _libvips_thumbnail(path):
    import pyvips

    pyvips.cache_set_max(0)  # or it would remember the result
    return pyvips.Image.thumbnail(path, THUMBNAIL[0]).numpy()


def _decord_frames(path, places):
    from decord import VideoReader

    return _from_pixels(VideoReader(path, width=SIDE, height=SIDE, num_threads=1).get_batch(places).asnumpy())


def _torchcodec_frames(path, places):
    from torchcodec.decoders import VideoDecoder
    from torchcodec.transforms import Resize

    video = VideoDecoder(path, seek_mode="approximate", transforms=[Resize((SIDE, SIDE))])
    return _tensor(video.get_frames_at(places).data)


PHOTOS = {"Pillow": _pillow_photo, "OpenCV": _opencv_photo, "torchvision": _torchvision_photo}
THUMBNAILS = {"Pillow": _pillow_thumbnail, "OpenCV": _opencv_thumbnail, "libvips": _libvips_thumbnail}
CROPS = {
    "Pillow": lambda rgb: _pillow_resize(Image.fromarray(rgb)),
    "OpenCV": _opencv_resize,
    "torchvision": lambda rgb: _torchvision_resize(rgb.transpose(2, 0, 1)),
}
FRAMES = {"decord": _decord_frames, "torchcodec": _torchcodec_frames}
