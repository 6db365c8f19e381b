"""The way of frames from a file, through a conversion, to another file. `read`, `write` and the command share it."""
