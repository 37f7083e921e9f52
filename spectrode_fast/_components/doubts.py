"""Signs that a count should not be trusted."""

import numpy as np

from .._base.types import Floats
from .._base.warnings import ModelWarning
from .fitted_model import Model

# These are heuristic. They decide only whether to warn, and never change a count.
_MAX_DISPERSION = 0.08  # the squared relative spread of a population that still passes for white
_DISPERSION_BY_CHANCE = 12  # over n - k, is allowed beyond that
# The scale of a correlated edge, over that of white noise of its height. Twice this is allowed
# unless a component lies within `_CLEAR_RATIO` of the next eigenvalue.
_MAX_RELATIVE_SCALE = 2.6
_CLEAR_RATIO = 2
_CROWD_SIZE = 4  # components that lie ...
_CROWD_WIDTH = 15  # ... within this many Tracy-Widom scales of the edge leave no gap
_MIN_EIGENVALUES = 30  # the top ten of fewer do not follow the law of an edge
_UNEQUAL_UNITS = 4.0  # a ratio of deviations; one column this large is a spike when p < 200 n
_OWN_COMPONENT = 0.8  # the leverage of a column that makes a component by itself

_SMOOTH = "A spectrum that decays smoothly has no true rank"
_ADVICE = {
    "white": "; or try noise='unequal'",
    "unequal": "; or try noise='correlated', on columns in like units",
}


def _falls_too_steeply(model: Model) -> bool:
    """Say whether the eigenvalues after the components fall much faster than at a white edge."""
    k = model.rank
    eigenvalues = model.eigenvalues
    laws = model.null_laws()
    white = model.white_noise.fitted_null_laws(eigenvalues)
    relative_scale = laws.scales[k] / laws.centres[k] / (white.scales[k] / white.centres[k])
    has_close_component = k > 0 and eigenvalues[k - 1] < _CLEAR_RATIO * eigenvalues[k]
    limit = _MAX_RELATIVE_SCALE if has_close_component else 2 * _MAX_RELATIVE_SCALE
    return bool(relative_scale > limit)


def _runs_into_the_noise(model: Model) -> bool:
    """Say whether the last few components crowd the edge of the noise, with no gap."""
    k = model.rank
    if k < _CROWD_SIZE:
        return False
    laws = model.null_laws()
    near_the_edge = laws.centres[k] + _CROWD_WIDTH * laws.scales[k]
    return bool(model.eigenvalues[k - _CROWD_SIZE] < near_the_edge)


def _is_overdispersed(model: Model) -> bool:
    """Say whether the eigenvalues after the components spread more than those of white noise.

    For a population of relative variance `dispersion`, the sample covariance S has

        p tr(S^2) / tr(S)^2 = 1 + gamma + dispersion.
    """
    k = model.rank
    noise = model.white_noise
    normalised = model.eigenvalues[k:] / model.eigenvalues[k:].sum()
    gamma = float(noise.gamma(k))
    dispersion = (noise.p - k) * (normalised @ normalised) - 1 - gamma
    limit = _MAX_DISPERSION * max(1, gamma) + _DISPERSION_BY_CHANCE / (noise.n - k)
    return bool(dispersion > limit)


def _noise_is_not_as_stated(model: Model) -> bool:
    if model.noise == "correlated":
        return _falls_too_steeply(model)
    return _runs_into_the_noise(model) or _is_overdispersed(model)


def _are_unequal(deviations: Floats) -> bool:
    low, median, high, largest = np.quantile(deviations, [0.1, 0.5, 0.9, 1])
    return bool(high > _UNEQUAL_UNITS * low or largest > _UNEQUAL_UNITS * median)


def _has_unequal_units(model: Model) -> bool:
    """Say whether the columns differ much in size, other than by their share of the components."""
    if not _are_unequal(model.data.deviations()):
        return False
    return model.leverage().max() > _OWN_COMPONENT or _are_unequal(np.sqrt(model.noise_variances()))


def doubts(model: Model) -> list[Warning]:
    """Return the warnings about a rank that was counted."""
    if model.noiseless or model.white_noise.known_variance:
        return []
    messages = []
    n_dependences = min(model.data.n, model.rows.shape[1]) - model.eigenvalues.size
    if n_dependences > 1:
        messages.append(
            f"X has {n_dependences} exact dependences among its rows or columns, which were left "
            "out"
        )
    if model.noise == "correlated" and _has_unequal_units(model):
        messages.append(
            "the columns' units are very unequal, and noise='correlated' takes them as they are, "
            "so the largest columns decide the count. Divide each by its standard deviation first"
        )
    if model.counts is not None and model.rank and (n_too_rare := model.counts.n_too_rare()):
        messages.append(
            f"too few counts lie in {n_too_rare} of the rows or columns of X, where those that "
            "meet by chance can add components: leave out the ones with the least totals"
        )
    if model.reached_max_rank:
        messages.append(
            f"the count reached max_rank = {model.rank}, so there may be more. {_SMOOTH}: keep "
            "the major components"
        )
    elif model.noise == "correlated" and model.rank and model.eigenvalues.size < _MIN_EIGENVALUES:
        messages.append(
            f"under {_MIN_EIGENVALUES} eigenvalues hardly show where correlated noise ends"
        )
    elif model.factors is None and _noise_is_not_as_stated(model):
        messages.append(
            f"what is left after {model.rank} components does not look like {model.noise} noise, "
            f"so that rank is doubtful. {_SMOOTH}{_ADVICE.get(model.noise, '')}"
        )
    return [ModelWarning(message) for message in messages]
