"""The data model: pixel formats, colour tags, specs, planes and filters."""
