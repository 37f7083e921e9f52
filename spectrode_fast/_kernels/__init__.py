"""All Numba code. Kernels read and fill arrays, check nothing, and import nothing from above.

The symbols are those of Dobriban (2015), "the paper": ``gamma``, ``t``, ``w``, ``v`` and ``z``,
with ``u = -1/v``. For records, kernels keep arrays whose rows or columns are named by constants.
"""
