import numpy as np
import pytest


@pytest.fixture
def distance(results):
    """The largest difference between two runs' breeding values, in standard deviations."""

    def between(one, other):
        a, b = (results(path).table("breeding_values").drop("id").to_numpy() for path in (one, other))
        return (abs(a - b).max(axis=0) / np.std(a, axis=0)).max()

    return between
