import pytest

import batlab as bat
from batlab.widgets.parts.panel import open_panels
from tests.widgets.helpers import gaussian


@pytest.fixture(autouse=True)
def nothing_left_running():
    yield
    for panel in open_panels():
        panel.close()
    for run in bat.runs():
        run.stop()


@pytest.fixture(scope="session")
def samples():
    return bat.sample(gaussian(), draws=1000, seed=1, progress=False)
