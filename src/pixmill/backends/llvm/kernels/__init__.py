"""Emits the code of each kind of kernel."""
