"""From population eigenvalues to sample eigenvalues, and back."""
