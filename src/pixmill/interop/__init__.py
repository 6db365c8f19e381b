"""Turns arrays, tensors, Pillow images and PyAV frames into rasters and back, and applies ICC profiles."""
