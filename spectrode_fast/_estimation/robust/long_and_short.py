"""Part the columns into long and short, fit the long ones, and extend that fit to the short."""

import numpy as np

from ..._base.types import Floats, Mask
from . import columns, gaps, outliers, serial, short
from .long_columns import Estimate, Settings, fit_long_columns
from .observations import Observations, observe

_LONG = 0.5  # of the fullest column's coverage; a column with less is short. By trial.
# Gaps that many columns share make a block of small eigenvalues, which EM then deepens. Gaps that
# come with those of this share of the columns count double, unless the values far outnumber them.
# By trial.
_BLOCK = 0.19
# Correlations among the residuals of short columns are believed by half at this many degrees of
# freedom. By trial.
_HALF_BELIEVED = 20.0


def fit(
    table: Observations,
    settings: Settings,
    *,
    sample_variance: Floats,
    least_variance: Floats,
    first_weights: Floats,
) -> Estimate:
    """Fit a table. `least_variance` is the floor of each stale column, and 0 for the others."""
    is_long = _long_columns(table)
    if is_long.all():
        return fit_long_columns(
            table,
            settings,
            sample_variance=sample_variance,
            least_variance=least_variance,
            first_weights=first_weights,
        )
    long_table, has_long_value = table.select(is_long)
    long_fit = fit_long_columns(
        long_table,
        settings,
        sample_variance=sample_variance[is_long],
        least_variance=least_variance[is_long],
        first_weights=outliers.first_weights(long_table),
    )
    # A row with values only in short columns is taken as an ordinary one.
    row_weights = np.ones(has_long_value.size)
    row_weights[has_long_value] = long_fit.row_weights
    typicality = np.ones(has_long_value.size)
    typicality[has_long_value] = long_fit.typicality
    long_fit = long_fit._replace(row_weights=row_weights, typicality=typicality)
    return _add_short_columns(table, is_long, long_fit, settings)


def _long_columns(table: Observations) -> Mask:
    """Mark the columns that EM can fit together. The fullest is always among them.

    A column is long if

        missing_share * (1 + (block_share / _BLOCK)^2) <= 1 - _LONG,

    where missing_share is relative to the fullest column. block_share is how many more of the other
    columns are missing where this one is than where it is not, over max(n_features, n_effective).
    """
    if table.observed is None:
        return np.ones(table.n_features, bool)
    coverage = table.coverage()
    gaps_per_row = table.n_features - table.observed.sum(axis=1)
    sum_where_observed = table.column_sums(table.sample_weights * gaps_per_row)
    sum_where_missing = table.sample_weights @ gaps_per_row - sum_where_observed
    mean_where_observed = sum_where_observed / coverage
    mean_where_missing = sum_where_missing / np.maximum(1 - coverage, 1e-9)
    block_size = mean_where_missing - (mean_where_observed + 1)  # the 1 is this column's own gap
    block_share = np.maximum(block_size, 0.0) / np.maximum(table.n_features, table.n_effective())
    missing_share = 1 - coverage / coverage.max()
    return missing_share * (1 + (block_share / _BLOCK) ** 2) <= 1 - _LONG + 1e-9


def _add_short_columns(
    table: Observations, is_long: Mask, long_fit: Estimate, settings: Settings
) -> Estimate:
    """Extend a fit of the long columns to the others.

    With B the short columns' loadings on the components, and L those of the long ones,

        Cov(short, long) = B L^T,
        Cov(short, short) = B B^T + Cov(residuals) + diag(loading uncertainty).
    """
    assert table.observed is not None
    is_short = ~is_long
    short_values = table.values[:, is_short]
    short_observed = table.observed[:, is_short] > 0
    short_units = table.unit[is_short]
    prior = short.prior_from(long_fit.covariance, table.unit[is_long])
    components, gap_covariance = _components(table, is_long, long_fit.mean, prior, short_observed)

    regressions = []
    for y, has_value, unit in zip(short_values.T, short_observed.T, short_units, strict=True):
        regression = short.regress(
            prior,
            components[has_value],
            y[has_value],
            sample_weights=table.sample_weights[has_value],
            row_weights=long_fit.size * long_fit.row_weights[has_value],
            centred=table.centred,
            unit=unit,
            rows_per_sample=serial.rows_per_sample(settings.autocorrelations),
        )
        regressions.append(regression)
        if settings.report:
            settings.report(0)
    short_mean = np.array([each.mean for each in regressions])
    loadings = np.array([each.loadings for each in regressions])
    variances = np.array([each.residual_variance for each in regressions])
    uncertainties = np.array([each.loading_uncertainty for each in regressions])

    # Where a long column had a gap, its part in a short one was taken for noise. Take that off the
    # residual variance, but leave at least a quarter, a round value that keeps it positive.
    slopes = loadings @ prior.to_components.T  # on the long columns themselves
    from_gaps = ((slopes @ gap_covariance) * slopes).sum(axis=1)
    variances = np.maximum(variances - from_gaps, variances / 4)

    residuals = short_values - components @ loadings.T - short_mean
    residuals = np.where(short_observed, residuals, np.nan)
    correlation = _residual_correlation(
        table, residuals * short_units, prior.residual_correlation, settings
    )
    unexplained = correlation * np.sqrt(np.outer(variances, variances)) + np.diag(uncertainties)

    mean = np.empty(table.n_features)
    mean[is_long] = long_fit.mean
    mean[is_short] = short_mean
    covariance = np.empty((table.n_features, table.n_features))
    cross_covariance = loadings @ prior.long_loadings.T
    covariance[np.ix_(is_long, is_long)] = long_fit.covariance
    covariance[np.ix_(is_short, is_long)] = cross_covariance
    covariance[np.ix_(is_long, is_short)] = cross_covariance.T
    covariance[np.ix_(is_short, is_short)] = loadings @ loadings.T + unexplained
    return long_fit._replace(mean=mean, covariance=covariance)


def _components(
    table: Observations, is_long: Mask, long_mean: Floats, prior: short.Prior, short_observed: Mask
) -> tuple[Floats, Floats]:
    """Return the principal components of the long columns, once their gaps are filled.

    Also return their gap covariance over the rows where a short column has values, averaged over
    the short columns.
    """
    assert table.observed is not None
    long_observed = table.observed[:, is_long]
    rows = (table.values[:, is_long] - long_mean) * long_observed
    precision = prior.to_components @ prior.to_components.T
    short_coverage = table.sample_weights @ short_observed
    weights = table.sample_weights * (short_observed / short_coverage).mean(axis=1)
    gap_covariance = gaps.fill(rows, gaps.batches(long_observed), precision, weights)
    return rows @ prior.to_components, gap_covariance


def _residual_correlation(
    table: Observations, residuals: Floats, prior_correlation: float, settings: Settings
) -> Floats:
    """Fit the residuals of the short columns as a table of their own. NaN marks a gap.

    A column has the credibility c = dof^2 / (dof^2 + _HALF_BELIEVED^2), and a pair the correlation

        sqrt(c_j c_k) fitted[j, k] + sqrt((1 - c_j) (1 - c_k)) prior_correlation.

    Both terms are positive semidefinite, so the sum is a correlation matrix.
    """
    n_short = residuals.shape[1]
    correlation = np.full((n_short, n_short), prior_correlation)
    np.fill_diagonal(correlation, 1.0)
    if n_short == 1:
        return correlation
    has_value = ~np.isnan(residuals).all(axis=1)
    residual_table, varies, _ = observe(
        residuals[has_value], table.sample_weights[has_value], centred=table.centred
    )
    dof = residual_table.n_effective() - table.centred
    if varies.sum() < 2 or dof.max() < 1:
        return correlation
    covariance = fit(
        residual_table,
        settings,
        sample_variance=columns.sample_variance(residual_table, residual_table.sample_weights),
        least_variance=np.zeros(residual_table.n_features),
        first_weights=outliers.first_weights(residual_table),
    ).covariance

    credibility = np.zeros(n_short)
    credibility[varies] = dof**2 / (dof**2 + _HALF_BELIEVED**2)
    correlation *= np.sqrt(np.outer(1 - credibility, 1 - credibility))
    rescaling = np.sqrt(credibility[varies] / covariance.diagonal())
    correlation[np.ix_(varies, varies)] += covariance * np.outer(rescaling, rescaling)
    np.fill_diagonal(correlation, 1.0)
    return correlation
