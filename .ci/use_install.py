"""Use an installed BATLab as a newcomer does, in an empty folder. With --as-binder, check Binder's start."""

import json
import secrets
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

FIRST_TUTORIAL = "01_rare_decay.ipynb"


@contextmanager
def lab(command: list[str], folder: Path) -> Iterator[Callable[[str], str]]:
    """Start a server, and give a function that fetches its pages."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", "--log-level=ERROR"]
    server = subprocess.Popen([*command, *options, f"--IdentityProvider.token={token}"], cwd=folder)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.addheaders = [("Authorization", f"token {token}")]

    def fetch(path: str) -> str:
        for _ in range(240):
            try:
                with opener.open(f"http://127.0.0.1:{port}/{path}") as response:
                    return f"{response.url}\n{response.read().decode()}"
            except urllib.error.HTTPError:
                raise
            except OSError:  # not listening yet
                time.sleep(0.25)
        raise TimeoutError("JupyterLab did not start")

    try:
        yield fetch
    finally:
        server.terminate()
        server.wait()


def as_newcomer(folder: Path) -> None:
    assert files("batlab").joinpath("py.typed").is_file()
    demo = subprocess.run(["batlab", "demo"], cwd=folder, check=True, capture_output=True, text=True)
    assert "Bayes factor" in demo.stdout and (folder / "batlab-demo.html").is_file()
    with lab(["batlab", "lab"], folder) as fetch:
        url, page = fetch("").split("\n", 1)
        assert FIRST_TUTORIAL in url and "batlab-jupyterlab" in page
    assert len(list(folder.glob("batlab-tutorials/*.ipynb"))) >= 8


def as_binder() -> None:
    import batlab as bat

    assert "site-packages" in bat.__file__
    assert bat.NUTS().is_compiled() and bat.MetropolisHastings().is_compiled()
    with lab(["jupyter", "lab"], Path.cwd()) as fetch:
        assert "batlab-jupyterlab" in fetch("lab")
        layout = json.loads(fetch("lab/api/workspaces/default").split("\n", 1)[1])["data"]
    opened = Path(layout["layout-restorer:data"]["main"]["current"].removeprefix("notebook:"))
    assert opened.name == FIRST_TUTORIAL and opened.is_file()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        as_binder() if "--as-binder" in sys.argv else as_newcomer(Path(empty))
