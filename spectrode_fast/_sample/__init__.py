"""What estimators, counts and tests all ask of a data matrix: its spectrum, and its faults."""
