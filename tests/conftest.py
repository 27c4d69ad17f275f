import uuid

import pytest

from tests.support.broker import Broker


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One Kafka for all tests of this process. A test that stops a broker starts its own."""
    with Broker(tmp_path_factory.mktemp("kafka"), secure=True, authorizer=True) as running:
        yield running


@pytest.fixture
def prefix():
    """A prefix for topics and groups that no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"
