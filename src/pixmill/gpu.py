"""Frames that stay on the GPU between converters with `backend="gpu"`."""

from pixmill.api.device_frame import DeviceFrame

__all__ = ["DeviceFrame"]
