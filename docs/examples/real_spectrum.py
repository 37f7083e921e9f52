r"""The limit spectrum of a real covariance.

You know a covariance matrix, and will estimate it from only twice as many rows as columns. Where
will the sample's eigenvalues lie?

The population here is scikit-learn's 1,797 handwritten digits, and a sample is 100 of them.
`spectrode` needs only the population's eigenvalues and $\gamma = p/(n - 1)$. The digits are far
from Gaussian, yet their samples follow the curve, which spreads below the population's values.
The plot marks as "separate" the few that fall well inside a gap of the curve.

The limit needs each column to vary in many rows. Pixels near the border are nearly always blank, so
they are left out: with them, the smallest eigenvalues fall below the curve.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.datasets import load_digits

import spectrode_fast as sf

digits = load_digits().data
digits = digits[:, (digits > 0).mean(axis=0) > 0.05]  # pixels with ink in over 5% of the images
n = 100
p = digits.shape[1]

population = np.linalg.eigvalsh(np.cov(digits.T))
esd = sf.spectrode(population, gamma=p / (n - 1))  # estimating the mean costs one row

random = np.random.default_rng(0)
samples = [random.choice(digits, n, replace=False) for _ in range(50)]
eigenvalues = np.array([np.linalg.eigvalsh(np.cov(sample.T)) for sample in samples])

print(f"Median eigenvalue of the population: {np.median(population):5.1f}")
print(f"                  of the limit:      {esd.median():5.1f}")
print(f"                  of the samples:    {np.median(eigenvalues):5.1f}")
distances = [stats.kstest(sample, esd.cdf).statistic for sample in eigenvalues]
print("Largest gap between one sample's CDF and the limit's:")
print(f"  typically {np.median(distances):.2f}, at worst {np.max(distances):.2f}")

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
esd.plot(ax, sample=eigenvalues.ravel())
ax.plot(population, np.full(p, 0.015), "k|", markersize=12, label="population")
ax.set(title=f"Eigenvalues of 50 samples of {n} digits, in {p} pixels", xlim=(0.01, 400))
ax.legend()
figure.savefig("real_spectrum.png")
