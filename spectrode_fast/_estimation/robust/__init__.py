"""One estimator for real data: heavy tails, outliers, mixed units, stale columns and gaps."""
