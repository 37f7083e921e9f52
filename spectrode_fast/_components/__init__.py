"""What stands apart from the bulk of a spectrum: principal components, spikes and their tests.

A table goes through `prepared` (or `poisson`), is fitted by `model`, and is then reported by
`counting`, denoised by `signal`, or transformed by `pca`. `spikes`, `largest` and `optimal` start
from an ESD instead, and `level` from eigenvalues.

Throughout, p is the number of columns and n the degrees of freedom: `n_samples`, less one if the
mean was estimated. k is a number of components. A constant that is marked "heuristic" has no
derivation: it is a matter of judgement, and its comment says what it decides.
"""
