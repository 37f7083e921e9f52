"""The arrays that the kernels of the inversion share.

An *atom* is an eigenvalue with a count, which is its multiplicity. A *node* is a place in the
sample spectrum at which the expected eigenvalue is computed.
"""

from typing import NamedTuple

from ..basics import Floats

# Rows of an array of atoms, which has a column for each. All but COUNT are versions of the values.
NOW = 0  # those to solve for
BEFORE = 1  # those for which the nodes were last solved
COUNT = 2
ORIGIN = 3  # the start of the path that is being followed
TRIAL = 4  # a point on that path
REACHED = 5  # the last point on it that was solved
ATOM_ROWS = 6
LANES = 4  # doubles in a vector register; atoms are padded to a multiple of this, with counts of 0

# Columns of the table of nodes, which has a row for each. u and y are NaN until there is a guess.
LEVEL = 0  # the number of sample eigenvalues above the node
U_REAL = 1
U_IMAG = 2
Y_REAL = 3
Y_IMAG = 4
X = 5  # the eigenvalue that is expected at this level, or NaN if the solve failed
CURVATURE = 6  # x''/x, with x as a function of the level
OVERLAP_SCALE = 7  # 1 / sum(t / |t - u|^2), which makes the overlaps sum to 1
NODE_COLUMNS = 8


class Model(NamedTuple):
    """The two spectra that determine the expected sample eigenvalues."""

    population: Floats  # atoms t, whose counts sum to p
    rows: Floats  # atoms w, whose counts sum to n; there are none if every w is 1
    n: float
    follow_address: int  # of the compiled `continuation.follow`
