"""What stands apart from the bulk of a spectrum."""
