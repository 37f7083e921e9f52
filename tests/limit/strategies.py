"""Random spectra, over twelve decades, and gamma from 1e-6 to 1e4."""

import numpy as np
from hypothesis import strategies as st

import spectrode_fast as sf


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


gammas = decades(-6, 4) | st.sampled_from([1.0, 1 - 2**-53, 1 + 1e-12]) | st.floats(0.99, 1.01)
atoms = st.lists(st.tuples(decades(-6, 6), decades(-3, 0)), min_size=1, max_size=12)
boxes = st.lists(st.tuples(decades(-6, 6), decades(-9, 2), decades(-3, 0)), max_size=2)
atomic = atoms.map(lambda pairs: sf.PSD(*zip(*pairs, strict=True)))
SHARES = np.linspace(0.03, 0.97, 9) + np.pi * 1e-4  # no fraction k/p, which would be an edge


@st.composite
def mixtures(draw):
    pairs, rows = draw(atoms), draw(boxes)
    if draw(st.integers(0, 4)) == 4:
        pairs.append((0.0, draw(decades(-3, 0))))
    from_zero = draw(st.integers(0, 9)) == 9
    ends = [(0.0 if from_zero else a, a * (1 + width)) for a, width, _ in rows]
    return sf.PSD(*zip(*pairs, strict=True), uniforms=ends, uniform_weights=[r[2] for r in rows])


def bulk(esd):
    return esd.isf(SHARES * (1 - esd.mass_at_zero))
