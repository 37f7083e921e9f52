"""One of everything that a user can pickle, and what each answers to a few questions.

A release runs ``python -m tests.stored tests/data/stored_<version>.pickle`` once. Every later
release must open that file, and get the same answers from the objects in it.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spectrode_fast as sf
from spectrode_fast.skfolio import RobustCovariance

POINTS = np.array([0.3, 1.0, 2.5, 7.0])


def samples():
    """Return 40 rows of 6 columns that share one factor."""
    random = np.random.default_rng(0)
    values = random.standard_normal((40, 6)) + 2 * random.standard_normal((40, 1))
    return pd.DataFrame(values).add_prefix("f")


def make_objects(frame):
    X = frame.to_numpy()
    with_gaps = frame.mask(np.eye(*frame.shape, dtype=bool))
    psd = sf.PSD([0, 1, 8], [1, 2, 2], uniforms=[(20, 22)])
    white = sf.spectrode([1], 0.5)
    objects = {
        "psd": psd,
        "esd": sf.spectrode(psd, 0.25),
        "esd with rows": sf.spectrode([1, 4], 0.5, row_spectrum=[0, 1, 3]),
        "loose esd": sf.spectrode([1, 4], 2, tol=1e-4),
        "fpa": sf.fpa([1, 8], 0.5, [1 + 1j]),
        "test": sf.sphericity_test(X),
        "fit": sf.estimate_spectrum(np.linalg.eigvalsh(np.cov(X.T)), 39),
        "tracy_widom": sf.tracy_widom(),
        "largest": sf.largest_eigenvalue(white, 200),
        "optimal": sf.optimal_lss(white, 1, 1.5),
        "separate": sf.optimal_lss(white, 1, 3),
        "nonlinear": sf.NonlinearShrinkage(halflife=20, loss="log").fit(frame),
        "lean": sf.NonlinearShrinkage(store_precision=False).fit(X[:5]),
        "robust": sf.RobustShrinkage(halflife=20).fit(with_gaps),
        "skfolio": RobustCovariance(halflife=20).fit(frame),
        "unfitted nonlinear": sf.NonlinearShrinkage(ddof=2),
        "unfitted robust": sf.RobustShrinkage(assume_centered=True),
        "unfitted skfolio": RobustCovariance(),
    }
    objects["typical"] = sf.RobustShrinkage(size="typical", autocorrelation=0).fit(frame)
    objects["typical skfolio"] = RobustCovariance(size="typical").fit(frame)
    objects["pca"] = sf.AutoPCA().fit(frame)
    objects["unfitted pca"] = sf.AutoPCA("all", noise="white")
    objects["noise level"] = sf.noise_level(np.linalg.eigvalsh(np.cov(X.T)), 39)
    for noise in "white", "unequal", "correlated":
        objects[f"components in {noise} noise"] = sf.count_components(frame, noise=noise)
    return objects


def answers(value, frame):
    """Return a flat dictionary of plain values: an object's public state, and some results."""
    if isinstance(value, sf.PSD):
        parts = {key: getattr(value, key) for key in ("atoms", "weights", "uniforms")}
    elif hasattr(value, "cdf"):
        parts = {"pdf": value.pdf(POINTS), "cdf": value.cdf(POINTS), "median": value.median()}
        if isinstance(value, sf.ESD):
            parts |= {"psd": value.psd, "rows": value.row_spectrum, "masses": value.masses}
            parts |= {"intervals": value.intervals, "stieltjes": value.stieltjes(POINTS)}
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        parts = value._asdict()
    elif type(value).__module__.startswith("spectrode_fast"):
        parts = {key: part for key, part in vars(value).items() if not key.startswith("_")}
        if isinstance(value, sf.OptimalLSS):
            parts |= {"function": value.function(POINTS), "power": value.power()}
        if hasattr(value, "components_"):
            parts |= {"transform": value.transform(frame)}
        if hasattr(value, "covariance_"):
            rows = frame if hasattr(value, "feature_names_in_") else frame.to_numpy()
            parts |= {"score": value.score(rows), "distances": value.mahalanobis(rows)}
    else:
        return {"": np.asarray(value).tolist()}
    return {
        f"{key}.{inner}": answer
        for key, part in parts.items()
        for inner, answer in answers(part, frame).items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.ModelWarning)
    frame = samples()
    stored = {
        name: (pickle.dumps(value), answers(value, frame))
        for name, value in make_objects(frame).items()
    }
    Path(sys.argv[1]).write_bytes(pickle.dumps(stored))
