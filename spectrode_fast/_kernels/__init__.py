"""All Numba code. Kernels read and fill arrays, check nothing, and import nothing from above.

The symbols are the paper's (``gamma``, ``t``, ``w``, ``v``, ``z``), with ``u = -1/v``.
"""
