"""The machine epsilons: the spacing of floating-point numbers just above 1."""

EPS = 2.0**-52
SINGLE_EPS = 2.0**-23
