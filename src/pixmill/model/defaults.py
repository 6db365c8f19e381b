"""How the tags that a spec leaves out are inherited or guessed."""

from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

from pixmill.model.colour.tags import HDR_TRANSFERS
from pixmill.model.formats.catalogue import Family
from pixmill.model.spec import SPEC_TAGS, Equivalents, Spec, format_of, idle_tags, stated_tags

_LARGE_WIDTH = 1280
_BESIDE_XYZ = "gamma22"  # FFmpeg's transfer for what is converted from or to XYZ
_EVERYDAY = {"transfer": ("srgb", "bt709"), "primaries": ("bt709", "bt470bg", "smpte170m")}
_GUESSABLE = {"transfer": ("srgb", "bt709", _BESIDE_XYZ), "primaries": ("bt709", "bt2020")}


Description = tuple[Any, ...]  # of a spec: whether it is large, its format and its tags. Guesses depend on no more.

_format_and_tags = attrgetter("format", *SPEC_TAGS)


def description_of(spec: Spec, size: tuple[int, int] | None = None) -> Description:
    """Return all of a spec that its guesses depend on, as if it had another `size` if one is given."""
    return is_large(*(size or (spec.width, spec.height))), *_format_and_tags(spec)


def stand_in(description: Description) -> Spec:
    """Return a spec of no size in particular that has this description."""
    large, format, *tags = description
    return Spec(format, _LARGE_WIDTH if large else 1, 1, **dict(zip(SPEC_TAGS, tags, strict=True)))


def is_large(width: int, height: int) -> bool:
    """Whether an untagged picture of this size is taken for high definition."""
    return width >= _LARGE_WIDTH or height > 576


def complete_both(src: Spec, dst: Spec) -> tuple[Spec, Spec, Equivalents]:
    """Return a conversion's source and destination with every tag stated, and what else a source frame may state."""
    source = complete(replace(src, **_tags_from_destination(src, dst)))
    destination = complete(dst, source)
    # A frame may carry another guess from an earlier conversion. That is harmless where no pixel depends on the tag.
    unused = [tag for tag in _GUESSABLE if getattr(source, tag) == getattr(destination, tag) and not getattr(src, tag)]
    return source, destination, frozenset((tag, value) for tag in unused for value in _GUESSABLE[tag])


@lru_cache(maxsize=64)
def complete(spec: Spec, source: Spec | None = None) -> Spec:
    """Return `spec` with every tag stated: its own first, then what a complete `source` hands on, then a guess."""
    known = (inherited_tags(spec, source) if source else {}) | stated_tags(spec)
    if source and _is_xyz(source) and not _is_xyz(spec):
        known = {"transfer": _BESIDE_XYZ} | known
    tags = _guesses(spec, known) | known
    if "matrix" in idle_tags(spec):
        tags["matrix"] = "rgb"
    if _is_xyz(spec):
        tags["primaries"] = "xyz"
    if not format_of(spec).has_alpha:
        tags["alpha"] = "straight"
    return replace(spec, **tags)


def inherited_tags(spec: Spec, source: Spec) -> dict[str, Any]:
    """Return the tags that a destination takes from its complete source, unless it states them."""
    ours, theirs = format_of(spec), format_of(source)
    tags = ["interlaced", "alpha", *_inherited_light(spec, source)]
    has_matrix = theirs.is_jpeg if ours.is_jpeg else theirs.family in (Family.YUV, ours.family)
    if has_matrix and _keeps_matrix(spec, source, tags):
        tags.append("matrix")
    if theirs.family is ours.family and not (theirs.is_jpeg or ours.is_jpeg):
        tags.append("range")
    if theirs.is_subsampled and (theirs.is_jpeg or not ours.is_jpeg):
        tags.append("chroma_location")
    return {tag: value for tag in tags if (value := getattr(source, tag)) is not None}


def _inherited_light(spec: Spec, source: Spec) -> list[str]:
    """Name the tags of light that are inherited. A change between SDR and HDR brings its usual primaries with it."""
    if _is_xyz(spec) != _is_xyz(source):
        return []
    transfer = spec.transfer or source.transfer
    if transfer == source.transfer:
        return ["transfer", "primaries", "peak"]
    if transfer == "linear":
        return ["primaries", "peak"] if format_of(spec).planes[0].is_float else ["primaries"]
    if (transfer in HDR_TRANSFERS) != (source.transfer in HDR_TRANSFERS):
        return []
    return ["primaries"]


def _keeps_matrix(spec: Spec, source: Spec, inherited: list[str]) -> bool:
    """Whether the source's matrix is inherited, which needs the primaries or the transfer that it was made for."""
    if source.matrix == "ictcp" and spec.transfer not in (None, *HDR_TRANSFERS):
        return False
    primaries = spec.primaries or (source.primaries if "primaries" in inherited else None)
    is_wide = primaries == "bt2020" or (primaries is None and spec.transfer in HDR_TRANSFERS)
    return is_wide == (source.primaries == "bt2020")


def _tags_from_destination(src: Spec, dst: Spec) -> dict[str, Any]:
    """Return the everyday tags that an untagged source takes from its destination, so that tagging shifts no colour."""
    if _is_xyz(dst) and not _is_xyz(src) and src.transfer is None:
        return {"transfer": _BESIDE_XYZ}
    guessed = _guesses(src, stated_tags(src))
    return {
        tag: getattr(dst, tag)
        for tag, everyday in _EVERYDAY.items()
        if getattr(src, tag) is None and guessed[tag] in everyday and getattr(dst, tag) in everyday
    }


def _guesses(spec: Spec, known: dict[str, Any]) -> dict[str, Any]:
    format, matrix = format_of(spec), known.get("matrix")
    is_video = format.family is Family.YUV and not format.is_jpeg
    is_hdr = known.get("transfer") in HDR_TRANSFERS
    is_wide = is_hdr or (matrix in ("bt2020", "bt2020c", "ictcp") and format.family is Family.YUV)
    sdr_matrix = "bt709" if is_large(spec.width, spec.height) else "bt601"
    video_matrix = "bt2020" if is_hdr and known.get("primaries") in (None, "bt2020") else sdr_matrix
    return {
        "matrix": "bt601" if format.is_jpeg else video_matrix,
        "range": "limited" if is_video else "full",
        "chroma_location": "center" if format.is_jpeg else "left",
        "transfer": "gamma26" if _is_xyz(spec) else "pq" if matrix == "ictcp" else "bt709" if is_video else "srgb",
        "primaries": "bt2020" if is_wide else "bt709",
        "interlaced": False,
        "alpha": "straight",
    }


def _is_xyz(spec: Spec) -> bool:
    return format_of(spec).family is Family.XYZ
