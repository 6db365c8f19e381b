"""Writes uncompressed TIFF with tifffile."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
import tifffile

from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import NO_LIMITS, ImageSink, profile_for
from pixmill.model.formats.catalogue import Family, Format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of


class TiffSink(ImageSink):
    kind = "TIFF"
    formats = (
        *(*EIGHT_BITS, "gray16le", "ya16le", "rgb48le", "rgba64le"),
        *("grayf32le", "yaf32le", "rgbf32le", "rgbaf32le"),
    )
    holds_palette = True

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return {"xmp": NO_LIMITS["xmp"]}  # tifffile writes no EXIF directory

    def holds_profile(self, format: Format) -> bool:
        return True

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return {"alpha": spec.alpha}

    def keeps_light(self, spec: Spec) -> bool:
        """Keep the transfer and the primaries wherever that is possible, since TIFF is for work on the samples."""
        return super().keeps_light(spec) or format_of(spec).planes[0].is_float or profile_for(spec) is not None

    def encode(self, raster: Raster) -> bytes:
        spec, format = raster.spec, format_of(raster.spec)
        options: dict[str, Any] = {"photometric": "minisblack" if format.family is Family.GRAY else "rgb"}
        if spec.format == "pal8":
            bgra = self._with_opaque_palette(raster).planes.arrays[1]
            options = {"photometric": "palette", "colormap": bgra[:, 2::-1].T * np.uint16(257)}
        elif format.has_alpha:
            options["extrasamples"] = ["assocalpha" if spec.alpha == "premultiplied" else "unassalpha"]
        samples = samples_of(raster)
        options |= {"planarconfig": "contig" if samples.ndim == 3 else None, "iccprofile": self._profile(raster)}
        if xmp := self._exif_and_xmp(raster).get("xmp"):
            options["extratags"] = [("XMP", "B", len(xmp), xmp)]
        tifffile.imwrite(content := BytesIO(), samples, metadata=None, software=False, **options)
        return content.getvalue()
