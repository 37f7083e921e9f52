"""QuEST and its inverse, and the covariance estimators that are built on them."""
