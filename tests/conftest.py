import os

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ["MPLBACKEND"] = "agg"
# The matrices are small, and the BLAS threads of parallel workers would only wait for each other.
for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS":
    os.environ.setdefault(variable, "1")

# Hypothesis also draws the constants of whichever modules have been imported so far. That differs
# between parallel runs, and would give a seeded test other examples each time.
providers._get_local_constants = lambda: providers._local_constants

# `pytest --hypothesis-profile=thorough` searches far longer.
settings.register_profile(
    "quick",
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=20_000)
settings.load_profile("quick")
