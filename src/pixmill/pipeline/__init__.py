"""Takes frames from a file, through a conversion, to another file. `read`, `write` and the command share it."""
