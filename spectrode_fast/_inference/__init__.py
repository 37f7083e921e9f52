"""Contour integrals, limit theorems for linear spectral statistics, tests and spikes."""
