"""JPEG XL, which libjxl codes through imagecodecs."""
