"""FPA, the RK4 step and the atom loop, each against a naive twin or a known property."""

import platform
import re

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrode_fast as sf
from spectrode_fast._kernels.solve.rk4 import rk4_step
from spectrode_fast._kernels.sums import field as fields
from spectrode_fast._kernels.sums.silverstein import atom_sums, evaluate
from spectrode_fast._limit.fields import make_field


def naive_fpa(t, gamma, z, tol):
    v, steps = -1 / z, 0
    while abs(1 / v + (h := z - gamma * np.mean(t / (1 + t * v)))) > tol:
        v, steps = -1 / h, steps + 1
    return v, steps


@pytest.mark.parametrize("atoms", [2, 63, 64, 300])
def test_fpa_takes_the_steps_of_the_paper(atoms):
    t, z = np.linspace(1, 8, atoms), np.linspace(-1, 20, 150) + 0.05j
    v, steps = zip(*(naive_fpa(t, 0.5, point, 1e-6) for point in z), strict=True)
    result = sf.fpa(t, 0.5, z)
    assert result.converged.all() and result.iterations.tolist() == list(steps)
    assert_allclose(result.v, v, rtol=1e-11)


@pytest.mark.parametrize("gamma", [0.3, 2])
def test_fpa_on_the_axis_gives_the_density(gamma):
    psd = sf.PSD([0, 1, 5], uniforms=[(2, 3), (4, 4 + 1e-9)])
    esd = sf.spectrode(psd, gamma)
    x = esd.isf([[0.1, 0.2], [0.3, 0.4]])
    result = sf.fpa(psd, gamma, x, tol=1e-9)
    assert all(column.shape == (2, 2) for column in result)
    assert_allclose(result.density, esd.pdf(x), rtol=1e-6)


def test_fpa_says_where_it_did_not_converge():
    with pytest.warns(sf.AccuracyWarning, match="1 of 2 points"):
        result = sf.fpa([1], 0.5, [1.0, 5.0], tol=1e-3)
    assert result.converged.tolist() == [False, True] and result.iterations[0] == 1000
    with pytest.raises(ValueError, match="z must be finite"):
        sf.fpa([1], 0.5, np.nan)


def test_rk4_is_of_fourth_order():
    esd = sf.spectrode([1, 8], 0.5)
    field = make_field(esd.psd, 0.5)
    fields.set_base(field, 0.0, 0.0, 0.5, fields.EXPANDED)
    start, exact = -1 / esd.companion_stieltjes([3 + 2j, 5 + 2j])
    errors = []
    for steps in 8, 16:
        u = start
        for _ in range(steps):
            rate = 1 / evaluate(field, u)[1], 0j
            u = rk4_step(field, None, (u, 0j), rate, (1 + 0j, 1 + 0j), 2 / steps)[0][0]
        errors.append(abs(u - exact))
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.15)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_atom_loop_is_vectorised():
    caller = numba.njit(lambda near, count: atom_sums(near, count, 0.5, 0.1, 1.0))
    caller(np.ones((4, 100)), 100)
    assert re.search(r"divpd", caller.inspect_asm(caller.signatures[0]))


def test_a_million_atoms_match_their_uniform_limit():
    atoms = 1 + 9 * (np.random.default_rng(0).permutation(10**6) + 0.5) / 10**6
    many, limit = sf.spectrode(atoms, 0.5), sf.spectrode(sf.PSD(uniforms=[(1, 10)]), 0.5)
    x = limit.ppf(np.linspace(0.01, 0.99, 20))
    assert_allclose(many.intervals, limit.intervals, rtol=1e-10)
    assert_allclose(many.pdf(x), limit.pdf(x), rtol=1e-9)
