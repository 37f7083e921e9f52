"""A portfolio backtest with late listings.

A new stock has three months of returns, and the others have a year. An estimator that needs whole
rows must either drop nine months of every stock, or leave the new one out. `robust_covariance`
takes the missing returns as NaN, and uses all that there is.

These are the 20 stocks that skfolio ships, from 1990 to 2022. All were listed throughout, so the
early returns of 16 are hidden, as if one were listed every two years. Each quarter, a portfolio of
least variance is fitted to the last year. Short positions are allowed, and trading is free.

With the gaps, `robust_covariance` does about as well as it would with the hidden returns. Its gain
over `LedoitWolf` is small, since a year is a long window for 20 stocks. With another draw of the
late stocks, it can lose by a little in one of the three periods.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset
from sklearn.covariance import ledoit_wolf

import spectrode_fast as sf

YEAR = 252  # trading days
QUARTER = 63

# In a crash, a few days make up most of a year's variance. That is real risk, and no fault.
warnings.filterwarnings("ignore", "outliers make up", sf.ModelWarning)

returns = load_sp500_dataset().pct_change().iloc[1:]
known = returns.copy()
late = np.random.default_rng(0).choice(returns.columns, 16, replace=False)
for count, stock in enumerate(late, start=1):
    known.loc[known.index[: 2 * count * YEAR], stock] = np.nan


def robust(window):
    return window.columns, sf.robust_covariance(window)


def linear_shrinkage(window):
    return window.columns, ledoit_wolf(window.to_numpy())[0]


def backtest(estimate):
    """Return the daily returns of the portfolio. A stock may be held after its first quarter."""
    earned = []
    for today in range(YEAR, len(known), QUARTER):
        window = known.iloc[today - YEAR : today].dropna(axis="columns", thresh=QUARTER)
        stocks, covariance = estimate(window)
        weights = np.linalg.solve(covariance, np.ones(len(stocks)))
        earned.append(returns.iloc[today : today + QUARTER][stocks] @ (weights / weights.sum()))
    return pd.concat(earned)


estimators = {
    "robust_covariance, with the gaps": robust,
    "the same, with nothing hidden": lambda window: robust(returns.reindex_like(window)),
    "LedoitWolf, on whole rows": lambda window: linear_shrinkage(window.dropna(axis="rows")),
    "LedoitWolf, on whole columns": lambda window: linear_shrinkage(window.dropna(axis="columns")),
}
earned = pd.DataFrame({name: backtest(estimate) for name, estimate in estimators.items()})
print("Yearly volatility, out of sample:")
for name, volatility in (earned.std() * np.sqrt(YEAR)).items():
    print(f"  {name:33} {volatility:.1%}")

labels = ["to 2000", "2001 to 2011", "from 2012"]
periods = pd.cut(earned.index.year, [1989, 2000, 2011, 2022], labels=labels)
by_period = 100 * np.sqrt(YEAR) * earned.groupby(periods, observed=True).std()
figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
by_period.plot.bar(ax=ax, rot=0, width=0.85, color=["C0", "lightblue", "C1", "navajowhite"])
for bars in ax.containers:
    ax.bar_label(bars, fmt="%.1f")
ax.set(ylabel="yearly volatility, %", ylim=(0, 1.3 * by_period.max(axis=None)))
ax.legend(ncols=2, loc="upper center")
figure.savefig("late_listing.png")
