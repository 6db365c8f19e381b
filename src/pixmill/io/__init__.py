"""Reads and writes files: their bytes in `storage`, each kind in `formats`, and compressed video in `ffmpeg`."""
