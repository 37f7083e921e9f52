"""All that stands between a caller and the kernels.

checks.py holds the checks of numbers and arrays in general, and data.py, spectra.py and weights.py
those of one kind of argument. frames.py reads data frames, and limits.py refuses what is too large.
"""
