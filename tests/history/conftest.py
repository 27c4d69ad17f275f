import pytest

from tests.service.conftest import rig, small  # noqa: F401
from tests.support.rig import COMMAND, Worker
from tests.web.conftest import browser, compiled, make_site, page, start  # noqa: F401


@pytest.fixture
def record(rig):  # noqa: F811
    """Starts `stream-agg record` on the rig's topic."""

    def begin(url, *flags):
        words = [*COMMAND, "record", *rig.flags, "--to", url, "--http", "127.0.0.1:0", *flags]
        rig.workers.append(Worker(words, rig.folder / f"record-{len(rig.workers)}.log", {}))
        return rig.workers[-1]

    return begin
