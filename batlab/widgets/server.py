"""The Jupyter server extension. Its routes only read, and all of them need a login."""

import asyncio
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jupyter_core.paths import is_hidden
from jupyter_server.auth.decorator import authorized
from jupyter_server.base.handlers import APIHandler, JupyterHandler
from jupyter_server.utils import url_path_join
from tornado import web

from batlab.plot.bokeh.assets import BUNDLES, SERVED_BOKEH, bokeh_folder
from batlab.widgets.tutorials import FOLDER, TEMPLATE, tutorial_files

PREVIEW_SECONDS = 300


def file_under(root: Path, path: str, *, allow_hidden: bool = False) -> Path | None:
    """The file that `path` names, provided that it lies under `root` once links and ``..`` are followed."""
    try:
        root = root.resolve()
        file = (root / path.lstrip("/")).resolve()
        if file.is_relative_to(root) and file.is_file() and (allow_hidden or not is_hidden(file, root)):
            return file
    except (OSError, RuntimeError, ValueError):  # too long, a loop of links, a NUL
        pass
    return None


def read_preview(file: Path) -> str:
    """The JSON of `batlab.widgets.preview`, from another process: a bad file must not harm the server."""
    command = [sys.executable, "-P", "-m", "batlab.widgets.preview", str(file)]
    try:
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", errors="replace", timeout=PREVIEW_SECONDS
        )
    except subprocess.TimeoutExpired:
        cause = f"It takes more than {PREVIEW_SECONDS} s to read"
    else:
        if done.returncode == 0:
            return done.stdout
        cause = done.stderr.strip().rpartition("\n")[2] or f"The reader ended with status {done.returncode}"
    return json.dumps({"error": f"{file.name} cannot be shown. {cause}. Try bat.load in a notebook."})


class BokehHandler(JupyterHandler):
    """BokehJS from the installed Bokeh, so that figures need no internet."""

    @web.authenticated
    def get(self, bundle: str) -> None:
        self.set_header("Content-Type", "text/javascript; charset=utf-8")
        self.set_header("Cache-Control", "private, max-age=31536000")  # the address names the version
        self.finish((bokeh_folder() / f"{bundle}.min.js").read_bytes())


class NotebooksHandler(APIHandler):
    """The template and the tutorials, which the browser then saves through Jupyter's own routes."""

    @web.authenticated
    def get(self) -> None:
        tutorials = {file.name: json.loads(file.read_bytes()) for file in tutorial_files()}
        template = json.loads(TEMPLATE.read_bytes())
        self.finish(json.dumps({"template": template, "folder": FOLDER, "tutorials": tutorials}))


class PreviewHandler(APIHandler):
    """The summary and corner plot of a sample file."""

    auth_resource = "contents"

    @web.authenticated
    @authorized
    async def get(self) -> None:
        path, contents = self.get_query_argument("path", strip=False), self.contents_manager
        file = file_under(Path(contents.root_dir), path, allow_hidden=contents.allow_hidden)
        if file is None:
            raise web.HTTPError(404, "There is no such file under the server's root folder.")
        self.finish(await asyncio.to_thread(read_preview, file))


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    routes = {
        rf"bokeh/({'|'.join(BUNDLES)})\.min\.js": BokehHandler,
        "notebooks": NotebooksHandler,
        "preview": PreviewHandler,
    }
    handlers = [(url_path_join(server.base_url, "batlab", route), each) for route, each in routes.items()]
    server.web_app.add_handlers(".*$", handlers)
    served = os.environ[SERVED_BOKEH] = version("bokeh")
    server.web_app.settings.setdefault("page_config_data", {})["batlabBokehVersion"] = served
