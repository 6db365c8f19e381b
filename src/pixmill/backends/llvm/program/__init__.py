"""Binds kernels to the sizes of two pictures, and drives them."""
