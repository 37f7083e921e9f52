"""The transform alone, and its derivatives: against mpmath, closed forms and the solved ESD."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpmath import mp
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import spectrode_fast as sf
from spectrode_fast._kernels.solve import transform
from spectrode_fast._limit.stieltjes import stieltjes
from tools.oracle import Oracle, RowOracle

from .strategies import bulk, decades, gammas, mixtures

THREE, TWO = {"atoms": [0.3, 2, 50]}, {"atoms": [1, 4]}
KINDS = {
    "gaps": (0.05, THREE, None),
    "wide": (3, THREE, None),
    "nearly square": (1 - 1e-6, THREE, None),
    "small gamma": (1e-5, TWO, None),
    "large gamma": (1e4, TWO, None),
    "zeros and a uniform": (0.4, {"atoms": [0, 9], "uniforms": [(1, 2)]}, None),
    "a tree of atoms": (0.3, {"atoms": 1 / np.arange(1.0, 221)}, None),
    "rows": (0.05, THREE, TWO),
    "rows, wide": (20, TWO, THREE),
    "rows with zeros": (0.5, {"atoms": [0, 1, 6]}, {"atoms": [0, 1, 2, 7]}),
}


def exact_derivatives(oracle, z):
    """Return m, v and two derivatives of each, by central differences in 60 digits."""
    z = mp.mpc(z) + 1j * abs(z) * mp.mpf(10) ** -20
    start, step, values = oracle.root(z), abs(z) * mp.mpf(10) ** -14, []
    for point in z - step, z, z + step:
        if isinstance(oracle, RowOracle):
            u = oracle._newton(oracle._newton(start, point, 10), point, 20)[0]
            v = (oracle._side(0, u)[0] - 1) / point
        else:
            v = -1 / oracle._newton(oracle._newton(start, point, 10), point, 20)
        values.append(mp.matrix([(v + (1 - oracle.gamma) / point) / oracle.gamma, v]))
    before, here, after = values
    rows = here, (after - before) / (2 * step), (after - 2 * here + before) / step**2
    return np.array([[complex(value) for value in row] for row in rows])


@pytest.mark.parametrize("kind", KINDS)
def test_against_mpmath(kind):
    gamma, columns, rows = KINDS[kind]
    oracle = RowOracle(gamma, columns, rows) if rows else Oracle(gamma, **columns)
    psd, row_psd = sf.PSD(**columns), rows and sf.PSD(**rows)
    ends = sf.support(psd, gamma, row_spectrum=row_psd).ravel()
    on_and_between = (0.37 * ends[:-1] + 0.63 * ends[1:])[-3:]
    z = np.append(on_and_between, [-1e-5 * ends[0], -ends[1], 1e4 * ends[-1], ends[1] * (1 + 1j)])
    expected = np.array([exact_derivatives(oracle, point) for point in z])
    for order, companion in np.ndindex(3, 2):
        options = {"derivative": order, "companion": bool(companion), "row_spectrum": row_psd}
        found = sf.stieltjes(psd, gamma, z, **options)
        assert_allclose(found, expected[:, order, companion], rtol=1e-10 if order else 1e-12)


def test_derivatives_where_the_rows_unknown_is_infinite():
    # In each gap g = gamma (1 + z m) passes through 0, and y through infinity.
    options = {"psd": [1, 30], "gamma": 0.05, "row_spectrum": [1, 4]}
    gap = sf.support(**options).ravel()[1:3]
    x = brentq(lambda x: 1 + x * sf.stieltjes(z=x, **options).real, *gap) * (1 + 1e-4)
    expected = exact_derivatives(RowOracle(0.05, {"atoms": [1, 30]}, TWO), x)
    found = [sf.stieltjes(z=x, derivative=order, **options) for order in range(3)]
    assert_allclose(found, expected[:, 0], rtol=1e-11)


@given(mixtures(), st.none() | mixtures(), gammas.filter(lambda g: g > 1e-4), st.booleans())
def test_the_function_agrees_with_the_method(psd, rows, gamma, companion):
    esd = sf.spectrode(psd, gamma, row_spectrum=rows)
    x, ends = bulk(esd)[::3], esd.intervals.ravel()
    z = np.concatenate([x, -x, x * (1 - 0.1j), (ends[1:] + ends[:-1]) / 2, ends, [0]])
    method = esd.companion_stieltjes if companion else esd.stieltjes
    for order in range(3):
        options = {"companion": companion, "derivative": order, "row_spectrum": rows}
        found = sf.stieltjes(psd, gamma, z, **options)
        assert not np.isnan(found).any()
        assert_allclose(found, method(z, derivative=order), rtol=1e-12)


@given(mixtures(), gammas, decades(-12, 8))
def test_a_negative_point_agrees_with_one_just_off_the_axis(psd, gamma, penalty):
    for companion in False, True:
        on, off = sf.stieltjes(psd, gamma, [-penalty, -penalty * (1 - 1e-15j)], companion=companion)
        assert on.imag == 0 and on.real == pytest.approx(off.real, rel=1e-11)


def test_gamma_and_z_broadcast():
    gamma, z = np.array([[0.5], [1.0], [2.0]]), np.array([-3, -1e-9, 1 + 1j, 1.5, np.nan, np.inf])
    found = sf.stieltjes([1], gamma, z, companion=True)
    assert np.isnan(found[:, 4]).all() and (found[:, 5] == 0).all()
    v, z = found[:, :4], z[:4]
    assert_allclose(z * v * v + z * v + 1, (gamma - 1) * v, atol=1e-12 * abs(v).max())
    assert (v.imag >= 0).all() and (v[:, :2].real > 0).all()
    assert np.isscalar(sf.stieltjes([1], 1, -1)) and sf.stieltjes([1], [], -1).shape == (0,)


def test_inverse_moments_at_zero():
    gamma = np.array([1e-3, 0.5, 0.99])
    found = [sf.stieltjes([1], gamma, 0, derivative=order) for order in range(3)]
    expected = [1 / (1 - gamma), 1 / (1 - gamma) ** 3, 2 * (1 + gamma) / (1 - gamma) ** 5]
    assert_allclose(found, expected, rtol=1e-12)
    assert sf.stieltjes([1], 2, 0, companion=True, derivative=1) == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize("rows", [None, [1, 3]])
@pytest.mark.parametrize("order", [1, 2])
def test_infinite_derivatives(order, rows):
    options = {"derivative": order, "row_spectrum": rows}
    edges = sf.support([1, 30], 0.1, row_spectrum=rows)
    assert np.isinf(sf.stieltjes([1, 30], 0.1, edges, **options)).all()
    assert (sf.stieltjes([1, 30], [1, 2], 0, **options) == np.inf).all()
    assert sf.stieltjes([0], 1, 0, **options) == np.inf


@pytest.mark.parametrize("rows", [None, [1, 3]])
def test_the_density_at_zero_under_a_uniform_component(rows):
    psd = sf.PSD(uniforms=[(0, 2)])
    m = sf.stieltjes(psd, 0.4, 0, row_spectrum=rows)
    density = sf.spectrode(psd, 0.4, row_spectrum=rows).pdf(1e-12)
    assert m.real == np.inf and m.imag == pytest.approx(np.pi * density, rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": [1, -1]}, "gamma must be positive and finite, got -1 at index 1"),
        ({"gamma": 1j}, "gamma must be real"),
        ({"gamma": [1, 2], "z": [1, 2, 3]}, "do not broadcast"),
        ({"z": "a"}, "z must hold numbers"),
        ({"derivative": 3}, "derivative must be 0, 1 or 2"),
        ({"derivative": True}, "derivative must be one number"),
        ({"companion": "yes"}, "companion must be True or False"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.stieltjes(**{"psd": [1, 2], "gamma": 0.5, "z": -1.0} | arguments)


@pytest.mark.parametrize("rows", [None, [1, 3]])
def test_a_failure_to_converge_is_reported_at_the_users_line(rows, monkeypatch):
    esd = sf.spectrode([1, 2], 0.5, row_spectrum=rows)
    monkeypatch.setattr(transform, "solve_points", lambda *arguments: arguments[-1].fill(np.nan))
    calls = [
        lambda: stieltjes([1, 2], 0.5, 1j, companion=True, row_spectrum=rows),
        lambda: esd.stieltjes(1j),
        lambda: esd.companion_stieltjes(1j),
    ]
    for call in calls:
        with pytest.warns(sf.AccuracyWarning, match="did not converge") as caught:
            call()
        assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno)
