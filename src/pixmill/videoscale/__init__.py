"""A replacement for the `videoscale` tool, which reproduces its two-tap filter. It is behind `pixmill scale`."""
