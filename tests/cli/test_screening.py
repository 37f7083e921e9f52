"""Numbers that are not data are skipped or refused, and ordinary data pass."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets

from ..common import gaussian

VALUES = (gaussian(24, 3) * [1, 2, 4]).round(2)
FRAME = pd.DataFrame(VALUES, columns=list("ABC"))
DAYS = pd.bdate_range("2024-01-17", periods=24)
RANDOM = np.random.default_rng(0)
DATED = FRAME.set_index(DAYS.rename("Date"))
NAMED = FRAME.rename(index="site {}".format)
BODY = DATED.to_csv(header=False)
INDICES = {
    "a counter": 5001 + np.arange(24),
    "a countdown": 900 - 10 * np.arange(24),
    "decimal years": (1990 + np.arange(24) / 12).round(3),
    "months": pd.period_range("2022-07", periods=24, freq="M").strftime("%Y%m").astype(int),
    "shuffled days": RANDOM.permutation(DAYS.strftime("%Y%m%d").astype(int)),
    "years": 2022 + (np.arange(24) + 6) // 12,
    "the month": (np.arange(24) + 6) % 12 + 1,
    "the day": DAYS.day,
    "subjects": np.arange(24) // 3,
    "time stamps": (DAYS - pd.Timestamp(0)).total_seconds().astype(int),
}


def with_column(values, at, name="z"):
    frame = FRAME.copy()
    frame.insert(at, name, np.asarray(values))
    return frame


@pytest.mark.parametrize("at", [0, 2, 3])
@pytest.mark.parametrize("kind", INDICES)
def test_an_index_is_skipped_wherever_it_stands(samples, kind, at):
    text = with_column(INDICES[kind], at).to_csv(index=False)
    table, notes = samples(text)
    assert np.array_equal(table.values, VALUES) and f"skipped column {at + 1}" in notes
    assert samples(text, "--columns", "1-4")[0].values.shape == (24, 4)


def below(*names):
    rows = {"sd": FRAME.std(), "avg": FRAME.mean(), "all": FRAME.sum(), "top": FRAME.max()}
    return pd.DataFrame([rows[name] for name in names]).round(2)


SAME = {
    "numbers for names": ("Date,0.25,0.5,10\n" + BODY, ["0.25", "0.5", "10"]),
    "three headers": (
        "Price,Close,Close,Close\nTicker,71,82,9\nDate,,,\n" + BODY,
        ["71", "82", "9"],
    ),
    "no first return": ("Date,A,B,C\n2024-01-16,,,\n" + BODY, "ABC"),
    "dashes for units": (FRAME.to_csv(index=False).replace("C\n", "C\n-,-,-\n"), "ABC"),
    "accounting": (FRAME.map(lambda x: f"${x}" if x >= 0 else f"(${-x})").to_csv(), "ABC"),
    "per cent": (FRAME.map(lambda x: f"{100 * x:.0f} %").to_csv(sep=";"), "ABC"),
    "two tables": (f"Daily\n{DATED.to_csv()}\nYearly\n,A,B,C\n2024,1,2,3\n", "ABC"),
    "summaries": (pd.concat([FRAME, below("avg", "sd")]).to_csv(index=False), "ABC"),
    "more summaries": (pd.concat([FRAME, below("top", "all", "sd")]).to_csv(index=False), "ABC"),
    "a total on top": (pd.concat([below("all"), FRAME]).to_csv(index=False), "ABC"),
    "a total under dates": (DATED.to_csv() + "Total,1,2,3\n", "ABC"),
    "a padded footnote": (NAMED.to_csv() + "Source: the survey of 2024,,,\n", "ABC"),
    "a footnote under labels": (DATED.to_csv() + "Source: a survey\n", "ABC"),
}


@pytest.mark.parametrize("kind", SAME)
def test_it_reads_as_the_clean_table(samples, kind):
    table, notes = samples(SAME[kind][0])
    assert_allclose(table.values, VALUES, rtol=1e-15)
    assert table.labels == list(SAME[kind][1]) and notes


def coded(code, rows=2, frame=FRAME):
    extra = frame[:rows].copy()
    extra.iloc[:, 1] = code
    return pd.concat([frame[:9], extra, frame[9:]]).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (
            with_column(RANDOM.integers(10**6, 2 * 10**6, 24), 0).to_csv(header=False, index=False),
            "column 1 looks like an identifier",
            "--exclude 1",
        ),
        (
            with_column(RANDOM.permutation(9000)[:24], 2, "subject_no").to_csv(index=False),
            "column 3 .'subject_no'.",
            "--exclude 3",
        ),
        (coded(-99.99), "line 11, column 2: -99.99 .* --na -99.99", "--na -99.99 --drop-missing"),
        (coded(7777, 3), "--na 7777", "--na 7777 --drop-missing"),
        (coded(-9999, 1), "--na -9999", "--na -9999 --drop-missing"),
        ("400.5,410.5,420.5\n" + FRAME.to_csv(header=False, index=False), "line 1,", "--header"),
        (FRAME.to_csv(index=False) + "90,150,400\n", "--drop-lines 26", "--drop-lines 26"),
        (NAMED.to_csv() + "Total,1,2,3\n", "'Total' looks like a summary", "--drop-lines 26"),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(samples, content, message, flags):
    with pytest.raises(ValueError, match=message):
        samples(content)
    assert np.array_equal(samples(content, *flags.split())[0].values, VALUES)
    assert samples(content, "--as-is")[0].values.size > VALUES.size


def test_a_covariance_is_not_data(samples):
    with pytest.raises(ValueError, match="--matrix"):
        samples(FRAME.cov().to_csv())


def mixed_units(random, n):
    columns = [random.normal(5e4, 1.5e4, n).round(), random.integers(18, 90, n)]
    columns += [random.lognormal(13, 1.5, n).round(), random.normal(1.7, 0.1, n).round(2)]
    return np.column_stack([*columns, random.integers(0, 2, n), random.integers(1950, 2005, n)])


ORDINARY = {
    "ratings": lambda random, n: random.integers(1, 6, (n, 8)),
    "counts": lambda random, n: random.poisson(np.geomspace(0.1, 3000, 12), (n, 12)),
    "sparse counts": lambda random, n: random.negative_binomial(0.5, 0.3, (n, 40)),
    "mixed units": mixed_units,
    "heavy tails": lambda random, n: random.standard_t(3, (n, 5)).round(2),
    "prices": lambda random, n: (50 * np.exp(random.normal(0.003, 0.02, (n, 4)).cumsum(0))).round(
        2
    ),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_data_pass(samples, kind):
    random = np.random.default_rng(0)
    for n in [12, 30, 200] * 8:
        values = ORDINARY[kind](random, n)
        table, notes = samples(pd.DataFrame(values).add_prefix("v").to_csv(index=False))
        assert np.array_equal(table.values, values) and not notes


@pytest.mark.parametrize(
    "name", ["iris", "wine", "digits", "breast_cancer", "diabetes", "linnerud"]
)
def test_real_data_pass(samples, name):
    frame = getattr(datasets, f"load_{name}")(as_frame=True).data
    table, notes = samples(frame.to_csv(index=False))
    assert np.array_equal(table.values, frame) and not notes


def test_sorted_codes_that_end_in_letters_hold_no_summary(samples):
    codes = [f"{k:02}M" for k in range(60)] + [f"Z{a}{b}" for a in "ABCDE" for b in "ABCD"]
    values = gaussian(80, 3).round(2)
    assert np.array_equal(samples(pd.DataFrame(values, codes).to_csv())[0].values, values)
