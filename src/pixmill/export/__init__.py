"""Exports a conversion as an object file and a C header, for programs without Python."""
