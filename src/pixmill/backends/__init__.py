"""What runs a conversion. A back end knows ops and arithmetic, never formats. `base` has the protocol."""
