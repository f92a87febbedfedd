import os
import warnings

import hypothesis
import pytest

import simprune as sp

os.environ.setdefault("MPLBACKEND", "agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def doubts_expected():
    """Elsewhere a GuaranteeWarning fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.GuaranteeWarning)
        yield
