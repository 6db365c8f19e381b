"""Arrays, DLPack, Pillow and PyAV, to and from a spec and planes."""
