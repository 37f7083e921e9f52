"""Pictures. These modules take arrays, and draw."""
