"""Contour integrals, limit theorems for linear spectral statistics, and tests of a covariance."""
