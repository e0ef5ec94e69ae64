import pytest

from mzkern import cluster


@pytest.fixture(scope="module")
def client():
    """A real cluster of two worker processes on loopback."""
    with cluster.connect(workers=2) as connected:
        yield connected
