"""Many solves at once, QuEST and its inverse, and covariance shrinkage."""
