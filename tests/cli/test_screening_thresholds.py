"""Tables on either side of the thresholds of the checks on values: one is caught, one passes."""

import numpy as np
import pandas as pd
import pytest

N_ROWS = 30
RANDOM = np.random.default_rng(0)
# Each column runs from -1 to 1, and its ends lie in the inner rows.
VALUES = RANDOM.uniform(-1, 1, (N_ROWS, 10)).round(4)
VALUES[10] = -1
VALUES[11] = 1
# These run from 0 to 1, in steps that are all different.
RISING = (np.arange(N_ROWS) / (N_ROWS - 1)) ** 2
SHUFFLED = RANDOM.permutation(RISING)


def as_csv(values):
    return pd.DataFrame(values).add_prefix("v").to_csv(index=False)


def with_identifier(ratio, *, position, name, pattern, least=0):
    """Add whole numbers whose range is `ratio` times that of the other columns."""
    frame = pd.DataFrame(1000 * VALUES + 0.5).add_prefix("v")
    frame.insert(position, name, least + np.rint(2000 * ratio * pattern).astype(int))
    return frame.to_csv(index=False, header=bool(name))


@pytest.mark.parametrize(
    ("ratio", "column"),
    [
        (3, {"position": 0, "name": "z", "pattern": RISING}),
        (30, {"position": 4, "name": "key", "pattern": SHUFFLED}),
        (300, {"position": 0, "name": "", "pattern": SHUFFLED}),
        (3e3, {"position": 4, "name": "z", "pattern": SHUFFLED, "least": 30_000_000}),
        (1e6, {"position": 4, "name": "z", "pattern": SHUFFLED}),
    ],
)
def test_the_range_of_an_identifier(samples, ratio, column):
    samples(with_identifier(0.9 * ratio, **column))
    with pytest.raises(ValueError, match="looks like an identifier"):
        samples(with_identifier(1.1 * ratio, **column))


def with_code(code, largest):
    """Put a code twice into a column whose other values run from 0 to `largest`."""
    values = VALUES.copy()
    values[:, 4] = (values[:, 4] + 1) / 2 * largest
    values[[14, 15], 4] = code
    return as_csv(values)


@pytest.mark.parametrize(("code", "gap"), [(77, 3), (99, 0.5)])
def test_the_gap_under_a_code(samples, code, gap):
    samples(with_code(code, largest=code / (1 + 0.9 * gap)))
    with pytest.raises(ValueError, match=f"give --na {code}"):
        samples(with_code(code, largest=code / (1 + 1.1 * gap)))


@pytest.mark.parametrize(
    ("passes", "is_caught"),
    [
        pytest.param([2.9, 2.8] * 5, [3.2, 3.1] * 5, id="far"),
        pytest.param([4] * 6 + [0] * 4, [4] * 8 + [0] * 2, id="in most columns"),
        pytest.param([4, -4] * 5, [4, 5] * 5, id="on one side"),
        pytest.param(np.linspace(0, 2, 10), np.linspace(0, 2.9, 10), id="equal steps"),
        pytest.param(np.geomspace(0.1, 5, 10), np.geomspace(0.1, 20, 10), id="rising"),
    ],
)
def test_the_distance_of_a_last_row(samples, passes, is_caught):
    samples(as_csv([*VALUES, passes]))
    with pytest.raises(ValueError, match="far from all the others"):
        samples(as_csv([*VALUES, is_caught]))


@pytest.mark.parametrize(("n_matching", "is_skipped"), [(5, False), (7, True)])
def test_the_columns_that_a_summary_must_match(samples, n_matching, is_skipped):
    last_row = VALUES.mean(axis=0).round(4)
    last_row[n_matching:] += 0.3
    table, _ = samples(as_csv([*VALUES, last_row]))
    assert len(table.values) == (N_ROWS if is_skipped else N_ROWS + 1)


@pytest.mark.parametrize(("jitter", "is_skipped"), [(0.025, False), (0.015, True)])
def test_the_steps_of_a_counter(samples, jitter, is_skipped):
    counter = np.arange(N_ROWS) + jitter * (np.arange(N_ROWS) % 2)
    table, _ = samples(as_csv(np.column_stack([counter, VALUES])))
    assert ("v0" not in table.names) == is_skipped
