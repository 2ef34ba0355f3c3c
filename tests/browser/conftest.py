import os
from pathlib import Path

import pytest

from tests.browser.harness import Lab, Server, chromium, find_chromium
from tests.browser.steps import MODEL


# Playwright holds an event loop, which must be gone before the tests of other packages run.
@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        reason = "The browser tests need Chromium on PATH."
        if os.environ.get("BATLAB_REQUIRE_BROWSER") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("jupyter")) as server:
        yield server


@pytest.fixture(scope="package")
def tab(browser, server):
    return Lab(browser, server)


@pytest.fixture
def watched(tab):
    """A console error or an outside request fails the test."""
    yield tab
    problems, tab.problems[:] = list(tab.problems), []
    assert not problems


@pytest.fixture
def lab(watched):
    """JupyterLab under a base URL, with nothing open."""
    yield watched
    watched.close_all()


@pytest.fixture(scope="module")
def module_notebook(tab, request):
    tab.open(f"{request.path.stem}.ipynb")
    tab.run(MODEL)
    yield
    tab.close_all()


@pytest.fixture
def notebook(watched, module_notebook):
    """The same, on a notebook and kernel that the module's tests share, with `posterior` defined."""
    yield watched
    if not watched.page.evaluate("window.cellDone"):
        watched.on_notebook("await panel.sessionContext.session.kernel.interrupt()")
    watched.value("[run.stop() for run in bat.runs()]")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.timeout(600))
