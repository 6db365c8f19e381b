"""Parses a request, places its picture, arranges the steps and runs them. It takes rasters, never a `Frame`."""
