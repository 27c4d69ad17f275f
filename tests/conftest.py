import uuid

import pytest

from tests.support.broker import Broker
from tests.support.postgres import Postgres


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One Kafka for all tests of this process. A test that stops a broker starts its own."""
    with Broker(tmp_path_factory.mktemp("kafka"), secure=True, authorizer=True) as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The URL of an empty one."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/history.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def prefix():
    """A prefix for topics and groups that no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"
