import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"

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
