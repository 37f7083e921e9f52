"""QuEST and its inverse, and the covariance estimators that are built on them.

A fit passes through these files in turn:

- `shrinkage` (from data) or `matrix` (from a covariance matrix) finds the sample eigenvalues, with
  `row_spectra` for weighted or correlated rows and `twins` for rows that nearly repeat;
- `population` settles the rank and the sample size;
- `quest_inversion` fits the population eigenvalues, on the `atoms` and nodes of the kernels;
- `shrunk_eigenvalues` turns them into the best eigenvalues for one of the `losses`.

As in the literature, p is the number of features and n the effective sample size, which is less
than the number of rows, `n_samples`, if they were centred. A constant that is called empirical is a
round working value, which no derivation fixes.
"""
