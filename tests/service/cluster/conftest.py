import itertools
from contextlib import closing

import pytest

from streamer.service.settings import Cluster

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """One server for all tests but those of failing servers."""
    from tests.service.cluster.plant import Nats

    with closing(Nats(tmp_path_factory.mktemp("nats"), count=1)) as alone:
        yield alone


@pytest.fixture
def cluster(nats):
    """A cluster that no other test knows, and whose room on the server is given back."""
    from tests.service.cluster.plant import ask

    async def delete(bus):
        for stream in await bus.jetstream.streams_info():
            await bus.jetstream.delete_stream(stream.config.name)

    own = Cluster(servers=nats.urls, name=f"c{next(_NUMBERS)}", replicas=1, partitions=2, lease=2)
    yield own
    ask(own, delete)


@pytest.fixture
async def bus(cluster):
    from streamer.service.cluster.bus import connected
    from streamer.service.cluster.presence import Register

    async with connected(cluster) as made:
        await Register(made).found()
        yield made
