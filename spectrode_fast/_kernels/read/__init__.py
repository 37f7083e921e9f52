"""Read a table of panels."""
