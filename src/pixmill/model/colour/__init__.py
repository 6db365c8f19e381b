"""The colour standards: tags, matrices, curves and lookup tables."""
