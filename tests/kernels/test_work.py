"""The work of a solve, counted and not timed: its panels, and the length of its near lists."""

import numpy as np
import pytest

import spectrode_fast as sf
from spectrode_fast._input import limits
from spectrode_fast._kernels.sums.field import COUNT
from spectrode_fast._limit import batches

K = np.arange(1.0, 1001)


def panel_count(atoms, gamma):
    return len(batches.solve(sf.PSD(atoms), gamma, 1e-10)[0].table.panels)


def test_a_separate_atom_takes_one_panel_from_each_edge():
    assert panel_count(10.0 ** np.arange(10), 0.01) == 20


@pytest.mark.parametrize(
    ("atoms", "gamma", "most"), [(K, 0.5, 68), (1 / K, 0.14, 180), (1 / K**2, 0.5, 220)]
)
def test_the_lengths_keep_the_panels_few(atoms, gamma, most):
    assert panel_count(atoms, gamma) <= most


@pytest.mark.parametrize("gamma", [1 - 2**-53, 1 + 1e-12, 1 + 1e-9])
@pytest.mark.parametrize("atoms", [[1.0], [1e-3, 1e3]])
def test_rounding_in_a_series_does_not_shorten_its_panel(atoms, gamma, monkeypatch):
    """Near gamma = 1, under a uniform component from 0, the density is rounded coarsely."""
    monkeypatch.setattr(limits, "PANELS", 1000)
    batches._settings.cache_clear()
    try:
        esd = sf.spectrode(sf.PSD(atoms, uniforms=[(0, 1e6)]), gamma)
    finally:
        batches._settings.cache_clear()
    assert esd.moment(1) == pytest.approx(esd.psd.weights @ atoms + 5e5 / (1 + len(atoms)))


def test_the_near_list_stays_short_down_many_scales():
    """The march ends in the middle of the interval, having come down from its top."""
    single = batches.Batch([batches.pose(sf.PSD(np.logspace(0, -8, 3000)), 0.5)], 1e-10)
    field = single._problems[0].field
    while single.advance():
        pass
    assert 0 < field.state[COUNT] < 300
