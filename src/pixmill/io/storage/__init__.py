"""Bytes from and to wherever files are stored. Nothing here knows what kind of file they make."""
