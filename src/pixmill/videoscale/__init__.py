"""A stand-in for the `videoscale` tool, with its two-tap filter."""
