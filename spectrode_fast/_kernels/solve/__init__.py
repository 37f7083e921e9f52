"""From a spectrum to its table of panels: the scan, the march and the check."""
