"""TIFF. tifffile parses and writes it, and decodes all but the pages that Pillow's libtiff suits better."""
