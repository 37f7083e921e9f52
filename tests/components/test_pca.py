"""AutoPCA, against scikit-learn's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import spectrode_fast as sf
from benchmarks.planted import planted, scattered_gaps

from ..common import gaussian

X = planted("white", 400, 40, np.random.default_rng(0), (6, 200, 300))[1] + 3
UNITS = np.geomspace(1, 1e3, 40)


@pytest.mark.filterwarnings("ignore::spectrode_fast.ModelWarning")
def test_the_checks_of_scikit_learn():
    check_estimator(sf.AutoPCA(), on_skip=None)


def test_with_white_noise_it_is_pca():
    ours = sf.AutoPCA("all", noise="white").fit(X)
    theirs = PCA(3).fit(X)
    for name in vars(theirs):
        if name.endswith("_") and not name.startswith("_"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, err_msg=name)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X))
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-9)


@pytest.mark.parametrize(("n_components", "expected"), [("major", 2), ("all", 3), (5, 5)])
def test_by_default_it_standardises(n_components, expected):
    ours = sf.AutoPCA(n_components)
    theirs = make_pipeline(StandardScaler(), PCA(expected))
    scores = ours.fit_transform(X * UNITS)
    assert_allclose(scores, theirs.fit_transform(X * UNITS), atol=1e-8)
    assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores))
    law = multivariate_normal(ours.mean_, ours.get_covariance())
    assert ours.score(X * UNITS) == pytest.approx(law.logpdf(X * UNITS).mean())


def test_labels_gaps_and_pickles_in_a_pipeline():
    frame = pd.DataFrame(scattered_gaps(X, np.random.default_rng(0)), range(5, 405)).add_prefix("f")
    target = sf.AutoPCA().fit_transform(X)[:, 0]
    pipeline = make_pipeline(sf.AutoPCA(), LinearRegression()).set_output(transform="pandas")
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(frame, target)))
    assert pipeline.score(frame, target) > 0.99
    scores = pipeline[0].transform(frame)
    assert list(scores) == ["autopca0", "autopca1"] and scores.index.equals(frame.index)
    assert list(pipeline[0].feature_names_in_) == list(frame)
    with pytest.raises(ValueError, match="format 2"):
        sf.AutoPCA().__setstate__({"version": 2})


def test_noise_keeps_one_component_and_says_so():
    with pytest.warns(sf.ModelWarning, match="no component to keep"):
        model = sf.AutoPCA().fit(gaussian(100, 10))
    assert (model.n_components_, model.count_.major) == (1, 0)
