"""Plans a conversion once, binds it to a size, and runs it. It takes specs and planes, never a `Frame`."""
