import pytest

from tests.support.feeds import WINDOW, Feed, platoons, simulated
from tests.support.rig import Rig


@pytest.fixture
def rig(broker, prefix, tmp_path):
    made = Rig(broker, prefix, tmp_path)
    yield made
    made.close()


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A platoon in each of four areas, for tests that are not about the engine."""
    return Feed(tmp_path_factory.mktemp("small"), platoons(range(0, 120, 5)), WINDOW)


@pytest.fixture(scope="session")
def feed(tmp_path_factory):
    """Four areas. Replaying it first also compiles the kernels, once for all workers."""
    made = Feed(tmp_path_factory.mktemp("feed"), simulated())
    assert all(pictures[-1]["entities"] for pictures in made.pictures.values())
    return made
