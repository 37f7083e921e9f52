"""Predict the spectrum with ten times the rows.

A pilot study has 60 rows of 50 columns, and its smallest eigenvalues are nearly zero. Are those
directions really so quiet, or will they rise when there are 600 rows?

`estimate_spectrum` finds a population that explains the pilot, and `quest` gives the eigenvalues to
expect from that population with any number of rows. The rows here are scikit-learn's handwritten
digits, so the prediction can be compared with 600 other images.

The prediction removes the bias of a small sample, but not its chance: a pilot whose total variance
is 5% too high predicts a total that is 5% too high.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import spectrode_fast as sf

digits = load_digits().data
digits = digits[:, (digits > 0).mean(axis=0) > 0.05]  # pixels with ink in over 5% of the images
n = 60
random = np.random.default_rng(0)


def study():
    """Return the eigenvalues of a pilot, those predicted from it, and those of a larger sample."""
    rows = random.permutation(digits)
    pilot = np.linalg.eigvalsh(np.cov(rows[:n].T))
    population = sf.estimate_spectrum(pilot, n - 1).population  # the mean costs one row
    predicted = sf.quest(population, 10 * n - 1)
    actual = np.linalg.eigvalsh(np.cov(rows[n : 11 * n].T))
    return pilot, predicted, actual


pilots, predictions, actuals = np.stack([study() for _ in range(50)], axis=1)
print("Mean relative error of the eigenvalues, over 50 studies:")
for name, guesses in {"the pilot's own": pilots, "the prediction": predictions}.items():
    errors = np.mean(abs(guesses / actuals - 1), axis=1)
    print(f"  {name:15}  typically {np.median(errors):.0%}, at worst {errors.max():.0%}")

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ranks = np.arange(digits.shape[1], 0, -1)
ax.semilogy(ranks, pilots[0], ".", color="gray", label=f"the pilot: {n} rows")
ax.semilogy(ranks, predictions[0], label=f"predicted from it for {10 * n} rows")
ax.semilogy(ranks, actuals[0], ".", label=f"{10 * n} other rows")
ax.set(xlabel="rank", ylabel="eigenvalue", title="The first of the studies")
ax.legend()
figure.savefig("more_rows.png")
