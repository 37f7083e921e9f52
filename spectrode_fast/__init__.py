"""Limit spectra of sample covariance matrices, and the statistics built on them."""

import importlib as _importlib
import typing as _typing

__version__ = "1.1.0"

if _typing.TYPE_CHECKING:
    from ._components.counting import Components as Components
    from ._components.counting import count_components as count_components
    from ._components.denoising import denoise as denoise
    from ._components.largest import largest_eigenvalue as largest_eigenvalue
    from ._components.largest import tracy_widom as tracy_widom
    from ._components.level import NoiseLevel as NoiseLevel
    from ._components.level import noise_level as noise_level
    from ._components.optimal import OptimalLSS as OptimalLSS
    from ._components.optimal import optimal_lss as optimal_lss
    from ._components.pca import AutoPCA as AutoPCA
    from ._components.spikes import spike_estimate as spike_estimate
    from ._components.spikes import spike_location as spike_location
    from ._components.spikes import spike_overlap as spike_overlap
    from ._components.spikes import spike_threshold as spike_threshold
    from ._estimation.estimator import NonlinearShrinkage as NonlinearShrinkage
    from ._estimation.estimator import RobustShrinkage as RobustShrinkage
    from ._estimation.inverse import SpectrumFit as SpectrumFit
    from ._estimation.inverse import estimate_spectrum as estimate_spectrum
    from ._estimation.matrix import shrink_matrix as shrink_matrix
    from ._estimation.quest import quest as quest
    from ._estimation.quest import quest_jacobian as quest_jacobian
    from ._estimation.robust.fit import robust_covariance as robust_covariance
    from ._estimation.shrinkage import shrink_covariance as shrink_covariance
    from ._inference.contours import contour_integral as contour_integral
    from ._inference.hypotheses import identity_test as identity_test
    from ._inference.hypotheses import independence_test as independence_test
    from ._inference.hypotheses import lss_test as lss_test
    from ._inference.hypotheses import sphericity_test as sphericity_test
    from ._inference.lss import lss_cov as lss_cov
    from ._inference.lss import lss_mean as lss_mean
    from ._inference.samples import SignificanceResult as SignificanceResult
    from ._input.checks import AccuracyWarning as AccuracyWarning
    from ._input.checks import ModelWarning as ModelWarning
    from ._limit.esd import ESD as ESD
    from ._limit.fpa import FPAResult as FPAResult
    from ._limit.fpa import fpa as fpa
    from ._limit.many import spectrode_many as spectrode_many
    from ._limit.psd import PSD as PSD
    from ._limit.solve import spectrode as spectrode
    from ._limit.solve import spectrode_grid as spectrode_grid
    from ._limit.solve import support as support
    from ._limit.transforms import stieltjes as stieltjes

# Names load on first use, so that importing the package, or asking the command for help, does not
# wait for Numba.
_HOMES = {
    "AccuracyWarning": "_input.checks",
    "AutoPCA": "_components.pca",
    "Components": "_components.counting",
    "ESD": "_limit.esd",
    "FPAResult": "_limit.fpa",
    "ModelWarning": "_input.checks",
    "NoiseLevel": "_components.level",
    "NonlinearShrinkage": "_estimation.estimator",
    "OptimalLSS": "_components.optimal",
    "PSD": "_limit.psd",
    "RobustShrinkage": "_estimation.estimator",
    "SignificanceResult": "_inference.samples",
    "SpectrumFit": "_estimation.inverse",
    "contour_integral": "_inference.contours",
    "count_components": "_components.counting",
    "denoise": "_components.denoising",
    "estimate_spectrum": "_estimation.inverse",
    "fpa": "_limit.fpa",
    "identity_test": "_inference.hypotheses",
    "independence_test": "_inference.hypotheses",
    "largest_eigenvalue": "_components.largest",
    "lss_cov": "_inference.lss",
    "lss_mean": "_inference.lss",
    "lss_test": "_inference.hypotheses",
    "noise_level": "_components.level",
    "optimal_lss": "_components.optimal",
    "quest": "_estimation.quest",
    "quest_jacobian": "_estimation.quest",
    "robust_covariance": "_estimation.robust.fit",
    "shrink_covariance": "_estimation.shrinkage",
    "shrink_matrix": "_estimation.matrix",
    "spectrode": "_limit.solve",
    "spectrode_grid": "_limit.solve",
    "spectrode_many": "_limit.many",
    "sphericity_test": "_inference.hypotheses",
    "spike_estimate": "_components.spikes",
    "spike_location": "_components.spikes",
    "spike_overlap": "_components.spikes",
    "spike_threshold": "_components.spikes",
    "stieltjes": "_limit.transforms",
    "support": "_limit.solve",
    "tracy_widom": "_components.largest",
}
_NAMED_BY_PICKLES = {"_restore": "_input.checks", "_TracyWidom": "_components.largest"}
# Spelt out for type checkers. A star import must work without scikit-learn, so the estimator
# classes are left out.
__all__ = [
    "ESD",
    "PSD",
    "AccuracyWarning",
    "Components",
    "FPAResult",
    "ModelWarning",
    "NoiseLevel",
    "OptimalLSS",
    "SignificanceResult",
    "SpectrumFit",
    "contour_integral",
    "count_components",
    "denoise",
    "estimate_spectrum",
    "fpa",
    "identity_test",
    "independence_test",
    "largest_eigenvalue",
    "lss_cov",
    "lss_mean",
    "lss_test",
    "noise_level",
    "optimal_lss",
    "quest",
    "quest_jacobian",
    "robust_covariance",
    "shrink_covariance",
    "shrink_matrix",
    "spectrode",
    "spectrode_grid",
    "spectrode_many",
    "sphericity_test",
    "spike_estimate",
    "spike_location",
    "spike_overlap",
    "spike_threshold",
    "stieltjes",
    "support",
    "tracy_widom",
]

if not _typing.TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> _typing.Any:
        home = _HOMES.get(name) or _NAMED_BY_PICKLES.get(name)
        if home is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(_importlib.import_module(f".{home}", __name__), name)
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    from importlib.util import find_spec

    # help() fetches every name that is listed.
    return sorted({*globals(), *(_HOMES if find_spec("sklearn") else __all__)})
