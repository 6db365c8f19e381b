"""The reference back end, which interprets each stage on whole planes."""
