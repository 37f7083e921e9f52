"""A solve and its density on the paper's grid, against FPA on that grid, at eps = 1e-6."""

import functools
import time
import warnings

import numpy as np
import pytest

import spectrode_fast as sf
from tools.closed_forms import marchenko_pastur, two_point

from .baselines import compiled_fpa, numpy_fpa
from .conftest import duration, in_turns

GAMMA, EPS = 0.5, 1e-6
# The atoms, the exact density, the target against the compiled loop, and whether NumPy finishes.
PROBLEMS = {
    "MP": (np.array([1.0]), marchenko_pastur, 1000, True),
    "TwoPoint": (np.array([1.0, 8.0]), two_point, 1000, True),
    "1,000 even atoms": (np.linspace(1, 10, 1000), None, 1500, True),
    "1,000 atoms 1/k": (1 / np.arange(1, 1001), None, None, False),
}


def tuned_fpa(t, gamma, x, tol):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)
        return sf.fpa(t, gamma, x, tol=tol).density


@pytest.mark.parametrize("name", PROBLEMS)
def test_speed_up(name, best, report):
    t, exact, target, with_numpy = PROBLEMS[name]
    x, esd = sf.spectrode_grid(t, GAMMA, EPS)[0], sf.spectrode(t, GAMMA)
    # The Stieltjes transform is a root found afresh at each point, apart from the panels.
    truth = exact(x, GAMMA) if exact else esd.stieltjes(x).imag / np.pi
    ours, error = best(lambda: sf.spectrode(t, GAMMA).pdf(x)), abs(esd.pdf(x) - truth).mean()
    assert error < 1e-8
    baselines = {"NumPy": numpy_fpa, "compiled loop": compiled_fpa, "tuned": tuned_fpa}
    for label, baseline in list(baselines.items())[not with_numpy :]:
        baseline(t, GAMMA, x[:1], 0.1)
        call, times = functools.partial(baseline, t, GAMMA, x, EPS), []
        while sum(times) < 2:
            start = time.perf_counter()
            found = call()
            times.append(time.perf_counter() - start)
        note = f"{duration(ours)}, error {error:.0e}; FPA {duration(min(times))}, error "
        note += f"{abs(found - truth).mean():.0e}" + (", run to its cap" if t.size == 1 else "")
        ratio, least = min(times) / ours, target if baseline is compiled_fpa else None
        if least and min(times) < 1:
            ratio = in_turns(call, lambda: sf.spectrode(t, GAMMA).pdf(x))[0]
        report(f"{name}: FPA ({label}) / spectrode", ratio, least=least, note=note)
