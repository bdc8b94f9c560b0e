import pytest

from crlib.hazards.observed import observe


@pytest.fixture(scope="session")
def step_1(sample_of):
    return lambda *columns, **roles: observe(sample_of(*columns, **roles), "auto", map, ())
