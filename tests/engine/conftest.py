import pytest

from tests.engine.bench import Bench


@pytest.fixture
def bench(prior):
    """Make an engine with these settings for its one fleet."""
    return lambda **settings: Bench(settings.pop("prior", prior), **settings)


@pytest.fixture
def pump(fielded):
    """One life as (age, value) pairs."""
    record = fielded.records[0]
    return list(zip(record.ages.tolist(), record.values[:, 0].tolist(), strict=True))
