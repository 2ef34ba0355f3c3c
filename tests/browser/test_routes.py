"""The server extension over HTTP; no browser is needed."""

import os
from http.client import HTTPConnection
from urllib.parse import quote

import pytest

from tests.browser.harness import BASE_URL


def get(server, route, *, token=None):
    connection = HTTPConnection(server.origin.removeprefix("http://"), timeout=200)
    try:
        headers = {"Authorization": f"token {token}"} if token else {}
        connection.request("GET", f"{BASE_URL}batlab/{route}", headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


@pytest.mark.parametrize("route", ["bokeh/bokeh.min.js", "notebooks", "preview?path=empty.csv"])
def test_every_route_needs_a_login(server, route):
    (server.root / "empty.csv").touch()
    assert {get(server, route)[0], get(server, route, token="wrong")[0]} <= {302, 403}
    status, body = get(server, route, token=server.token)
    assert status == 200 and body


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege on Windows")
def test_no_file_outside_the_root_is_previewed(server):
    outside = server.root.parent / "outside.csv"
    outside.write_text("a\n1\n2\n")
    (server.root / "link.csv").symlink_to(outside)
    for path in ("../outside.csv", str(outside), "link.csv"):
        assert get(server, f"preview?path={quote(path)}", token=server.token)[0] == 404
    (server.root / "link.csv").unlink()
