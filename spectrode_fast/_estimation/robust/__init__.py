"""One estimator for real data: heavy tails, outliers, mixed units, stale columns and gaps.

The steps are numbered as in docs/estimation.md, which gives the whole estimator as equations.

    covariance.py       the public function, its checks, and the second fit of size="typical"
    all_columns.py      one fit: constant columns, and the units of the data
    observations.py     the table that every step reads
    long_and_short.py   parts the columns by how many values they have, and joins the two fits
    long_columns.py     fits the long columns by steps 1 to 6, and restores their size (step 4)
    rounds.py           iterates steps 1 to 3
    outliers.py         step 1: weigh the rows
    columns.py          step 2: scale the columns
    gaps.py             step 3: fill the gaps
    consistency.py      step 5: move to the sample
    serial.py           step 6: autocorrelated rows
    short.py            step 7: short columns
    stale.py            step 8: stale and constant columns

These names mean the same in every file:

    sample_weights   a_i, the caller's weights of the rows, which sum to 1
    row_weights      w_i, the weights of Student's t, which are about 1
    typicality       how far a row counts for size="typical": 1, or down to 0 for an outlier
    n_effective      (sum a)^2 / sum a^2, the number of equal rows that are as informative
    dof              degrees of freedom
    coverage         the sum of a_i over the rows in which a column has a value
    centred          whether the mean is estimated; in a sum, the 1 or 0 degrees of freedom lost
    gap_covariance   H, the covariance that filling the gaps by their means leaves out
    noise            the sampling variance of an estimate, mostly of the logarithm of a variance

A constant that is "by trial" is a round value that was chosen on simulated tables and on stocks.
tests/estimation/test_constants.py shows what gets worse without it. Literals of 1e-6 or less are
guards: they keep a divisor or a logarithm from 0, or break a tie, unless a comment says otherwise.
"""
