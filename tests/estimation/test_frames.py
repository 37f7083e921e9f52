"""Frames: the order of their rows in time, their labels, and skfolio's contract."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

import spectrode_fast as sf
from spectrode_fast.skfolio import RobustCovariance

from ..common import DATA, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
DATES = pd.date_range("2020-01-01", periods=40)
VALUES = gaussian(40, 4) * np.linspace(1, 3, 40)[:, None]
WEIGHTS = np.linspace(2, 1, 40)
INDEXES = [
    DATES,
    DATES.tz_localize("UTC"),
    DATES.to_period(),
    pd.Index(DATES.date),
    DATES.strftime("%Y-%m-%d"),
    DATES.strftime("%Y/%m/%d"),
    DATES.strftime("%m/%d/%Y"),
    DATES.strftime("%d.%m.%Y"),
    pd.period_range("2000-01", periods=40, freq="M").astype(str),
    pd.period_range("2000-01", periods=40, freq="Q").astype(str),
    pd.Index([f"1/{13 + hour // 24}/2020 {hour % 24}:30" for hour in range(40)]),
    pd.CategoricalIndex(DATES),
    pd.MultiIndex.from_product([["a"], DATES]),
]
FITS = [
    lambda X, weights: sf.robust_covariance(X, halflife=10, sample_weight=weights),
    lambda X, weights: sf.shrink_covariance(
        X, halflife=10, sample_weight=weights, autocorrelation=0.3
    ),
    *(
        lambda X, weights, kind=kind: kind(halflife=10).fit(X, sample_weight=weights).covariance_
        for kind in (sf.RobustShrinkage, sf.NonlinearShrinkage, RobustCovariance)
    ),
]


@pytest.mark.parametrize("fit", FITS)
@settings(max_examples=settings().max_examples // 10)
@given(st.permutations(range(40)), st.permutations(range(40)), st.integers(0, len(INDEXES) - 1))
def test_time_runs_the_way_the_index_says(fit, order, weight_order, kind):
    frame = pd.DataFrame(VALUES, INDEXES[kind]).iloc[order]
    weights = pd.Series(WEIGHTS, INDEXES[kind]).iloc[weight_order]
    expected = fit(VALUES, WEIGHTS)
    assert_allclose(fit(frame, weights), expected, rtol=1e-6)
    assert_allclose(fit(frame, WEIGHTS[order]), expected, rtol=1e-6)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y"])
def test_day_and_month_are_read_so_that_the_rows_are_in_order(spelling):
    dates = [pd.Timestamp(2020, month, day) for month in range(1, 5) for day in range(1, 11)]
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(dates).strftime(spelling))
    assert_allclose(FITS[0](frame[::-1], None), FITS[0](VALUES, None), rtol=1e-6)


def test_dated_weights_are_matched_to_a_column_of_dates():
    frame = pl.DataFrame({"day": list(DATES.date), **dict(zip("abcd", VALUES.T, strict=True))})
    found = FITS[0](frame.reverse(), pd.Series(WEIGHTS, DATES))
    assert_allclose(np.asarray(found), FITS[0](VALUES, WEIGHTS), rtol=1e-6)


def test_rows_of_one_date_and_of_none():
    frame = pd.DataFrame(VALUES, DATES[::2].repeat(2))
    forward, backward = (sf.RobustShrinkage(halflife=10).fit(frame[::step]) for step in (1, -1))
    assert_allclose(backward.covariance_, forward.covariance_, rtol=1e-6)
    assert_allclose(backward.row_weights_[::-1], forward.row_weights_, rtol=1e-6)
    frame.index = [pd.NaT, *DATES[1:]]
    with pytest.raises(ValueError, match="row 0 of X has no date"):
        sf.robust_covariance(frame, halflife=10)


@pytest.mark.parametrize("fit", FITS)
def test_weights_that_disagree_with_the_index(fit):
    with pytest.raises(ValueError, match="to_numpy"):
        fit(pd.DataFrame(VALUES, DATES), pd.Series(WEIGHTS))


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.DataFrame.to_arrow])
def test_a_date_column_is_the_index(convert):
    columns = {"day": list(DATES.date), **dict(zip("abcd", VALUES.T, strict=True))}
    frame = convert(pl.DataFrame(columns).reverse())
    for fit in FITS:
        assert_allclose(np.asarray(fit(frame, None)), fit(VALUES, None), rtol=1e-6)
    found = sf.robust_covariance(frame)
    names = found.column_names if isinstance(found, pa.Table) else found.columns
    assert type(found) is type(frame) and names == list("abcd")
    model = sf.RobustShrinkage().fit(frame)
    assert model.score(frame) == pytest.approx(sf.RobustShrinkage().fit(VALUES).score(VALUES))


def test_polars_nulls_and_text():
    frame = pl.DataFrame({"a": [1, None, 3, 7], "b": [2.0, 1.0, None, 0.5]})
    assert_allclose(sf.robust_covariance(frame), sf.robust_covariance(frame.to_numpy()))
    with pytest.raises(TypeError, match="column 'c'"):
        sf.robust_covariance(frame.with_columns(c=pl.lit("x")))


@pytest.mark.parametrize("kind", [sf.RobustShrinkage, sf.NonlinearShrinkage, RobustCovariance])
def test_columns_with_integer_labels_keep_their_order(kind):
    frame = pd.DataFrame(VALUES, columns=[7, 3, 5, 1])
    model = pickle.loads(pickle.dumps(kind().fit(frame)))
    assert model.score(frame) == pytest.approx(model.score(VALUES))
    for method in model.score, model.mahalanobis:
        with pytest.raises(ValueError, match="column 0 is 1, and was 7"):
            method(frame.sort_index(axis=1))


def test_stored_labels_and_options():
    for model in pickle.loads((DATA / "labelled_estimators.pickle").read_bytes()):
        assert getattr(model, "size", "typical") == "typical"
        assert model.score(pd.DataFrame(VALUES, columns=[7, 3, 5, 1])) == model.score(VALUES)
        with pytest.raises(ValueError, match="fitted order"):
            model.score(pd.DataFrame(VALUES))


def test_an_empty_row_is_no_sample():
    model = sf.RobustShrinkage().fit(VALUES)
    padded = np.vstack([VALUES, np.full(4, np.nan)])
    assert model.score(padded) == pytest.approx(model.score(VALUES))
    assert np.isnan(model.mahalanobis(padded)).tolist() == [False] * 40 + [True]
    with pytest.raises(ValueError, match="no value"):
        model.score(padded[-1:])


def test_the_missing_value_of_r():
    signalling, quiet = VALUES.copy(), VALUES.copy()
    signalling.view(np.uint64)[3, 1] = 0x7FF00000000007A2
    quiet[3, 1] = np.nan
    model = sf.RobustShrinkage().fit(signalling)
    assert_allclose(model.covariance_, sf.robust_covariance(quiet))
    assert_allclose(sf.robust_covariance(signalling), model.covariance_)
    assert model.score(signalling) == model.score(quiet)


def test_assets_without_an_estimate_are_those_of_skfolio():
    returns = 0.01 * gaussian(50, 6)
    returns[:, 0] = returns[:-1, 1] = np.nan
    active = np.ones(returns.shape, bool)
    active[-3:, 2] = active[10:20, 3] = False
    ours = RobustCovariance().fit(returns, active_mask=active)
    theirs = EWCovariance(min_observations=2).fit(returns, active_mask=active)
    assert np.array_equal(np.isnan(ours.covariance_), np.isnan(theirs.covariance_))
    assert np.isnan(ours.location_[:3]).all() and np.isfinite(ours.score(returns))
    returns[:20, 3] = np.nan
    assert_allclose(ours.covariance_[3:, 3:], sf.robust_covariance(returns[:, 3:]))
    with pytest.raises(ValueError, match="shape of X"):
        ours.fit(returns, active_mask=active[1:])


@pytest.mark.parametrize("routed", [False, True])
def test_a_walk_forward_over_a_late_listing(routed):
    returns = pd.DataFrame(0.01 * gaussian(120, 5), pd.date_range("2020", periods=120))
    returns.iloc[:70, 0] = np.nan
    prior = EmpiricalPrior(
        mu_estimator=EWMu(min_observations=2), covariance_estimator=RobustCovariance()
    )
    with sklearn.config_context(enable_metadata_routing=routed):
        walk = cross_val_predict(
            MeanRisk(prior_estimator=prior),
            returns,
            cv=WalkForward(train_size=60, test_size=20),
            params={"active_mask": returns.notna().to_numpy()} if routed else None,
        )
    assert walk[0].weights[0] == 0 and 0 < walk[2].weights[0] < 0.4
