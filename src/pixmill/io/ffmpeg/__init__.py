"""Compressed video, which FFmpeg takes out of its container and decodes, by way of PyAV."""
