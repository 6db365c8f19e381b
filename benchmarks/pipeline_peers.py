"""Each whole job as people write it with other libraries. A peer imports its library when it is first called."""

import io

import numpy as np
from PIL import Image

SIDE, MEAN, STD = 224, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
THUMBNAIL, DETECTOR, PERSON = (400, 300), (640, 640), (64, 128)
GREY = 114  # of a letterbox's bars
_GAIN, _BIAS = (np.divide(a, STD, dtype=np.float32).reshape(3, 1, 1) for a in (1 / 255, MEAN))


def centre_square(width, height):
    """Its left, top, right and bottom."""
    side = min(width, height)
    left, top = (width - side) // 2, (height - side) // 2
    return left, top, left + side, top + side


def training_crop(width, height, draws):
    """Return the left, top, width and height of a crop for training, given four draws from 0 to 1."""
    area, shape = width * height * (0.08 + 0.92 * draws[0]), (4 / 3) ** (2 * draws[1] - 1)
    columns, rows = min(round((area * shape) ** 0.5), width), min(round((area / shape) ** 0.5), height)
    return int(draws[2] * (width - columns)), int(draws[3] * (height - rows)), columns, rows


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


def _pillow_training(content, draws):
    with Image.open(io.BytesIO(content)) as image:
        x, y, width, height = training_crop(*image.size, draws)
        resized = image.resize((SIDE, SIDE), Image.Resampling.BILINEAR, (x, y, x + width, y + height))
        return _from_pixels(np.asarray(resized)[:, ::-1])


def _opencv_training(content, draws):
    import cv2

    rgb = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR_RGB)
    x, y, width, height = training_crop(rgb.shape[1], rgb.shape[0], draws)
    resized = cv2.resize(rgb[y : y + height, x : x + width], (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    return _from_pixels(resized[:, ::-1])


def _torchvision_training(content, draws):
    import torch
    from torchvision.io import decode_jpeg
    from torchvision.transforms.v2.functional import horizontal_flip, resized_crop

    rgb = decode_jpeg(torch.frombuffer(bytearray(content), dtype=torch.uint8))
    x, y, width, height = training_crop(rgb.shape[2], rgb.shape[1], draws)
    return _tensor(horizontal_flip(resized_crop(rgb, y, x, height, width, [SIDE, SIDE])))


def _opencv_letterbox(cv2, rgb):
    rows = rgb.shape[0] * DETECTOR[0] // rgb.shape[1]
    bar, resized = (DETECTOR[1] - rows) // 2, cv2.resize(rgb, (DETECTOR[0], rows))
    return [cv2.copyMakeBorder(resized, bar, bar, 0, 0, cv2.BORDER_CONSTANT, value=(GREY,) * 3)]


def _opencv_boxes(cv2, rgb, boxes):
    return [cv2.resize(rgb[top:bottom, left:right], PERSON) for left, top, right, bottom in boxes]


def _opencv_batches(make_pictures):
    """Return OpenCV as two peers: one makes the batch with its `dnn` module, and the other with NumPy."""

    def by_dnn(*arguments):
        import cv2

        wanted = cv2.dnn.Image2BlobParams(tuple(_GAIN.ravel().tolist()), mean=tuple(255 * each for each in MEAN))
        return cv2.dnn.blobFromImagesWithParams(make_pictures(cv2, *arguments), wanted)

    def by_numpy(*arguments):
        import cv2

        return _from_pixels(np.stack(make_pictures(cv2, *arguments)))

    return {"OpenCV": by_dnn, "OpenCV with NumPy": by_numpy}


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
TRAINING = {"Pillow": _pillow_training, "OpenCV": _opencv_training, "torchvision": _torchvision_training}
LETTERBOX, BOXES = _opencv_batches(_opencv_letterbox), _opencv_batches(_opencv_boxes)
THUMBNAILS = {"Pillow": _pillow_thumbnail, "OpenCV": _opencv_thumbnail, "libvips": _libvips_thumbnail}
CROPS = {
    "Pillow": lambda rgb: _pillow_resize(Image.fromarray(rgb)),
    "OpenCV": _opencv_resize,
    "torchvision": lambda rgb: _torchvision_resize(rgb.transpose(2, 0, 1)),
}
FRAMES = {"decord": _decord_frames, "torchcodec": _torchcodec_frames}
