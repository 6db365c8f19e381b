"""JPEG. `markers` parses the header, and `reader` chooses how much to decode and with which library."""
