"""Chooses the tags of a container, and of its tracks, that go into the output."""

import re
from collections.abc import Iterable

# These describe the source's own coding or container, and would be untrue of the output.
_TECHNICAL = re.compile(
    r"major_brand|minor_version|compatible_brands|encoder|vendor_id|handler_name|alpha_mode|variant_bitrate|"
    r"(duration|bps|number_of_\w+|_statistics_\w+)(-\w+)?|location-\w+",
    re.IGNORECASE,
)
_USUAL = {"title", "date", "creation_time", "language"}
_ALIASES = {"name": "title", "date_released": "date"}


def chosen_tags(tags: Iterable[tuple[str, str]], choice: str | None) -> dict[str, str]:
    """Select the tags to write, for the user's `choice` of "keep", "strip" or None.

    By default only known tags are kept, since a place of recording goes by many names. A language always is, because
    players choose tracks by it.
    """
    named = {name.lower() if name.isupper() else name: value for name, value in tags}  # Matroska's are in capitals
    named = {_ALIASES[name]: value for name, value in named.items() if name in _ALIASES} | named
    if choice == "keep":
        return {name: value for name, value in named.items() if not (_TECHNICAL.fullmatch(name) or name in _ALIASES)}
    return {name: value for name, value in named.items() if name in ({"language"} if choice == "strip" else _USUAL)}
