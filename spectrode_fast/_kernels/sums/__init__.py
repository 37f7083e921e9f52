"""Sums over a spectrum: the cluster tree, the flat list, and the Silverstein equation."""
