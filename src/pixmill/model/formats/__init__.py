"""Pixel formats: their layouts as data, and what follows from those."""
