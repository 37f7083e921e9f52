"""The limit spectrum: the population, one solve, many solves, and FPA."""
