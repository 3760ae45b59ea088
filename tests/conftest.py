"""Hypothesis profiles: a small seeded one by default, or the one that HYPOTHESIS_PROFILE names."""

import os

from hypothesis import HealthCheck, settings

common = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=24, derandomize=True, **common)
settings.register_profile("small", max_examples=60, derandomize=True, **common)
settings.register_profile("large", max_examples=2000, derandomize=False, print_blob=True, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "small"))
