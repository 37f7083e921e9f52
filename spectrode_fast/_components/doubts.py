"""Signs that a count should not be trusted."""

import numpy as np

from .._base.types import Floats
from .._base.warnings import ModelWarning
from .model import Model

_DISPERSION = 0.08  # the squared relative spread of a population that still passes for white
_STEEP = 2.6  # the scale of a correlated edge, over that of white noise of its height
_CROWD, _NEAR = 4, 15  # this many components, within this many scales of the edge
_FEW = 30  # eigenvalues; the top ten of fewer do not follow the law of an edge
_UNEQUAL_UNITS = 4.0  # a ratio of deviations; one column this large is a spike when p < 200 n
_OWN_COMPONENT = 0.8  # the leverage of a column that makes a component by itself
_SMOOTH = "A spectrum that decays smoothly has no true rank"


def _misfit(model: Model) -> bool:
    """Say whether the eigenvalues that are left are plainly not those of the stated noise."""
    k, values, found = model.rank, model.values, model.edges()
    if model.noise == "correlated":
        white = model.law.sequence(values)
        slope = found.scales[k] / found.centres[k] / (white.scales[k] / white.centres[k])
        return bool(slope > (_STEEP if k and values[k - 1] < 2 * values[k] else 2 * _STEEP))
    if k >= _CROWD and values[k - _CROWD] < found.centres[k] + _NEAR * found.scales[k]:
        return True  # the components run down into the noise with no gap
    # In white noise, p tr S^2 / (tr S)^2 = 1 + gamma.
    shares = values[k:] / values[k:].sum()
    gamma = model.law.gamma(k)
    dispersion = (model.law.p - k) * (shares @ shares) - 1 - gamma
    return bool(dispersion > _DISPERSION * max(1, gamma) + 12 / (model.law.n - k))


def _are_unequal(deviations: Floats) -> bool:
    low, median, high, top = np.quantile(deviations, [0.1, 0.5, 0.9, 1])
    return bool(high > _UNEQUAL_UNITS * low or top > _UNEQUAL_UNITS * median)


def _has_unequal_units(model: Model) -> bool:
    """Say whether the columns differ much in size, other than by their share of the components."""
    if not _are_unequal(model.data.deviations()):
        return False
    return model.leverage().max() > _OWN_COMPONENT or _are_unequal(np.sqrt(model.noise_variances()))


def doubts(model: Model) -> list[Warning]:
    """Return the warnings about a rank that was counted."""
    if model.exact or model.law.known_variance:
        return []
    found = []
    lost = min(model.data.n, model.rows.shape[1]) - model.values.size
    if lost > 1:
        found.append(
            f"X has {lost} exact dependences among its rows or columns, which were left out"
        )
    if model.noise == "correlated" and _has_unequal_units(model):
        found.append(
            "the columns' units are very unequal, and noise='correlated' takes them as they are, "
            "so the largest columns decide the count. Divide each by its standard deviation first"
        )
    if model.cut_short:
        found.append(
            f"the count reached max_rank = {model.rank}, so there may be more. {_SMOOTH}: keep "
            "the major components"
        )
    elif model.noise == "correlated" and model.rank and model.values.size < _FEW:
        found.append(f"under {_FEW} eigenvalues hardly show where correlated noise ends")
    elif model.factors is None and _misfit(model):
        advice = {
            "white": "; or try noise='unequal'",
            "unequal": "; or try noise='correlated', on columns in like units",
        }
        found.append(
            f"what is left after {model.rank} components does not look like {model.noise} noise, "
            f"so that rank is doubtful. {_SMOOTH}{advice.get(model.noise, '')}"
        )
    return [ModelWarning(message) for message in found]
