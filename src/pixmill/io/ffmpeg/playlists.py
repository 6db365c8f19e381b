"""Playlists: the only files that may name other files, and only those in or below their own folder."""

import os
import re
import shlex
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO, FileIO
from typing import Any, BinaryIO

from pixmill.errors import PixmillError

_EXTENSIONS = {"hls": ("m3u8", "m3u"), "concat": ("ffconcat", "ffcat", "concat")}
_HLS_SIGNATURE, _CONCAT_SIGNATURE = b"#EXTM3U", b"ffconcat version"
_MAX_BYTES = 64 << 20
# What the files of a playlist may be. None of these demuxers opens a further file.
_SEGMENT_DEMUXERS = (
    "mov,matroska,mpegts,mpeg,avi,flv,nut,ogg,asf,mxf,ivf,dv,h264,hevc,mpegvideo,yuv4mpegpipe,gif,"
    "image2,png_pipe,jpeg_pipe,bmp_pipe,tiff_pipe,webp_pipe,aac,ac3,eac3,mp3,webvtt"
)


def playlist_arguments(path: str, suffix: str) -> dict[str, Any] | None:
    """Return the arguments of `av.open` that read a playlist, or None if `suffix` is no playlist's extension."""
    folder = os.path.realpath(os.path.dirname(path))
    resolve = partial(_resolve, path, folder)
    if suffix in _EXTENSIONS["hls"]:
        options = {"protocol_whitelist": "none", "format_whitelist": f"hls,{_SEGMENT_DEMUXERS}"}
        file, io_open = _open_for_hls(path), lambda name, *_: _open_for_hls(resolve(name))
        return {"file": file, "format": "hls", "container_options": options, "io_open": io_open}
    if suffix in _EXTENSIONS["concat"]:
        # This demuxer opens its files without asking, so it gets a script of ours in place of the user's.
        script = os.fsencode("\n".join(_checked_concat_script(path, resolve)))
        options = {"protocol_whitelist": "file", "safe": "0"}
        return {"file": BytesIO(script), "format": "concat", "container_options": options}
    return None


def refuse_playlist(name: str, head: bytes) -> None:
    """Raise if a source that may not be a playlist starts like one."""
    if head.startswith((_HLS_SIGNATURE, _CONCAT_SIGNATURE)):
        raise PixmillError(f"{name} is a playlist, which is read only from a local .m3u8 or .ffconcat path")


def _resolve(playlist: str, folder: str, name: str) -> str:
    """Return the real path of a file that a playlist names. Raise unless it is a plain file within `folder`."""
    path = os.path.realpath(os.path.join(folder, name.replace("\0", "")))
    if re.match(r"[\w+.-]{2,}:", name) or not path.startswith(os.path.join(folder, "")):
        raise PixmillError(f"{playlist} names {name!r}, but a playlist may name only files in or below its own folder")
    if not os.path.isfile(path):
        raise PixmillError(f"{playlist} names {name!r}, which is missing or is not a regular file")
    return path


def _open_for_hls(path: str) -> BinaryIO:
    """Open a segment, or a playlist with an end mark added. Without that mark, FFmpeg would wait for more segments."""
    file = FileIO(path)
    if file.read(len(_HLS_SIGNATURE)) != _HLS_SIGNATURE:
        file.seek(0)
        return file
    with file:
        return BytesIO(_HLS_SIGNATURE + file.read(_MAX_BYTES) + b"\n#EXT-X-ENDLIST\n")


def _checked_concat_script(path: str, resolve: Callable[[str], str]) -> Iterator[str]:
    """Yield the lines of an ffconcat script that has the files and the times of the one at `path`, and nothing else."""
    with open(path, "rb") as file:
        lines = os.fsdecode(file.read(_MAX_BYTES)).splitlines()
    for line in lines:
        try:
            directive, value, *_ = *shlex.split(line, comments=line.lstrip().startswith("#")), "", ""
        except ValueError as error:
            raise PixmillError(f"{path} is not an ffconcat script: {error}") from None
        if directive == "file":
            if re.search(r"[\r\n]", target := resolve(value)):
                raise PixmillError(f"{path} names {value!r}, whose path has a line break")
            yield "file 'file:{}'".format(target.replace("'", r"'\''"))
            yield f"option format_whitelist {_SEGMENT_DEMUXERS}"
            yield "option pattern_type none"  # or a % in an image's name would stand for a number
        elif directive in ("duration", "inpoint", "outpoint") and re.fullmatch(r"[-\w:.]+", value):
            yield f"{directive} {value}"
