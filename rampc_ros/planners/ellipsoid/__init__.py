"""The paper's scheme: one ellipsoid that contracts over the whole of the limits."""
