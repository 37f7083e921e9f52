"""Checks, limits and data matrices: all that stands between a caller and the kernels."""
