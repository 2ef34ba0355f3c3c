"""A real JupyterLab on loopback, driven through Chromium. Every wait is for a condition."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress

from playwright.sync_api import expect, sync_playwright

PATIENCE_SECONDS = 180  # a loaded machine may be compiling the samplers
BASE_URL = "/user/some.one/"
EXTENSION = "batlab-jupyterlab"
LAPTOP = {"width": 1366, "height": 900}
expect.set_options(timeout=1000 * PATIENCE_SECONDS)

_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "@jupyterlab/apputils-extension/palette": {"modal": False},  # a modal one closes when focus moves
    "@jupyterlab/docmanager-extension/plugin": {"autosave": False},
}
_QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]
_JUPYTERS_OWN_ERRORS = [
    ("(reading 'kernel')", "jupyterlab-manager"),  # ipywidgets, for any notebook that opens with no kernel
    ("(reading 'promise')", "Throttler.invoke"),  # a toolbar whose tab is closed just after it opened
]
_EMPTY_NOTEBOOK = {
    "cells": [],
    "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
    "nbformat": 4,
    "nbformat_minor": 5,
}


def wait_for(condition, what, pause=time.sleep):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        pause(0.1)
    return value


class Server:
    """JupyterLab on a free port, with its root and all its settings under `folder`."""

    def __init__(self, folder, *, extension=True, command=("-m", "jupyterlab")):
        self.root, self.token = folder / "root", secrets.token_hex(16)
        self.root.mkdir(exist_ok=True)
        for name, values in _SETTINGS.items():
            _write_json(folder / "settings" / f"{name}.jupyterlab-settings", values)
        # JupyterLab's debugger logs an error of its own when a kernel ends soon after it began.
        disabled = {"@jupyterlab/debugger-extension": True, EXTENSION: not extension}
        _write_json(folder / "config" / "labconfig" / "page_config.json", {"disabledExtensions": disabled})
        places = {
            "JUPYTER_CONFIG_DIR": "config",
            "JUPYTER_DATA_DIR": "data",
            "JUPYTER_RUNTIME_DIR": "runtime",
            "JUPYTERLAB_SETTINGS_DIR": "settings",
            "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
            "IPYTHONDIR": "ipython",
        }
        arguments = [
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            "--port=0",
            "--expose-app-in-browser",
            f"--IdentityProvider.token={self.token}",
            f"--ServerApp.base_url={BASE_URL}",
            f"--ServerApp.root_dir={self.root}",
            # These three would make the server itself go online.
            "--LabApp.extension_manager=readonly",
            "--LabApp.news_url=",
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
            *([] if extension else ["--ServerApp.jpserver_extensions=batlab.widgets.server=False"]),
        ]
        environment = {**os.environ, **{name: str(folder / place) for name, place in places.items()}}
        self.log = folder / "server.log"
        with self.log.open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, *command, *arguments], env=environment, cwd=folder, stdout=log, stderr=log
            )
        try:
            self.origin = f"http://127.0.0.1:{wait_for(lambda: self._port(folder), 'the server')}"
        except BaseException:
            self.close()
            raise
        self.url = self.origin + BASE_URL

    def _port(self, folder):
        assert self._process.poll() is None, self.log.read_text()
        # The server says that it runs, then writes this file, and only then listens.
        for file in (folder / "runtime").glob("jpserver-*.json"):
            if port := _read_json(file).get("port"):
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    return port

    def close(self):
        self._process.terminate()
        try:
            self._process.wait(30)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()


def _read_json(path):
    """What another process has written there; nothing while it is still at it."""
    try:
        return json.loads(path.read_text())
    except (FileNotFoundError, json.JSONDecodeError):
        return {}


def _write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def find_chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET_CHROMIUM)
        try:
            yield browser
        finally:
            browser.close()


class Lab:
    """One browser tab. `problems` collects console errors and requests that would leave the server."""

    def __init__(self, browser, server, **options):
        self.server, self.problems, self.name = server, [], None
        self.page = browser.new_page(**{"viewport": LAPTOP, **options})
        self.page.set_default_timeout(1000 * PATIENCE_SECONDS)
        self.page.on("console", self._on_console)
        self.page.on("pageerror", self._on_uncaught)
        self.page.on("dialog", lambda dialog: dialog.accept())
        self.page.on("websocket", self._on_socket)
        self.page.route(lambda url: not url.startswith((server.origin, "blob:", "data:")), self._refuse)
        self.page.goto(f"{server.url}?token={server.token}")
        self._wait_until_restored()

    def _on_console(self, message):
        if message.type == "error":
            self.problems.append(f"console: {message.text} at {message.location['url']}")

    def _on_uncaught(self, error):
        if not any(text in error.message and place in error.stack for text, place in _JUPYTERS_OWN_ERRORS):
            self.problems.append(f"uncaught: {error.stack or error}")

    def _on_socket(self, socket):
        if not socket.url.startswith(self.server.origin.replace("http", "ws")):
            self.problems.append(f"outside socket: {socket.url}")

    def _refuse(self, route):
        self.problems.append(f"outside request: {route.request.url}")
        route.abort()

    def _wait_until_restored(self):
        self.page.wait_for_function("window.jupyterapp")
        self.page.evaluate("jupyterapp.restored.then(() => null)")
        expect(self.page.locator("#jupyterlab-splash")).to_have_count(0)

    def wait_for(self, condition, what):
        return wait_for(condition, what, lambda seconds: self.page.wait_for_timeout(1000 * seconds))

    def command(self, name, **arguments):
        self.page.evaluate(
            "([n, a]) => jupyterapp.commands.execute(n, a).then(() => null)", [name, arguments]
        )

    def on_notebook(self, body, argument=None):
        """Run the body of an async function of the notebook's `panel` and of `argument`."""
        script = f"""async ([path, argument]) => {{
            const panel = [...jupyterapp.shell.widgets('main')].find((w) => w.context?.path === path);
            {body}
        }}"""
        return self.page.evaluate(script, [self.name, argument])

    def open(self, name, *, kernel=True):
        """Open a notebook, making it if need be."""
        self.name = name
        if not (self.server.root / name).exists():
            _write_json(self.server.root / name, _EMPTY_NOTEBOOK)
        preference = {} if kernel else {"kernelPreference": {"shouldStart": False, "canStart": False}}
        self.command("docmanager:open", path=name, **preference)
        self.on_notebook("await panel.context.ready; await panel.revealed")
        if kernel:
            self.wait_for_kernel()

    def wait_for_kernel(self):
        ready = """const kernel = panel?.sessionContext.session?.kernel;
            return kernel?.connectionStatus === 'connected' && kernel.status === 'idle'"""
        self.wait_for(lambda: self.on_notebook(ready), "the kernel")

    def run(self, code, *, wait=True):
        """Run code in a new last cell, and return that cell."""
        index = self.on_notebook(
            """const notebook = panel.content, index = notebook.widgets.length;
            jupyterapp.shell.activateById(panel.id);
            const cell = { cell_type: 'code', source: argument, metadata: { trusted: true } };
            panel.model.sharedModel.insertCell(index, cell);
            notebook.activeCellIndex = index;
            notebook.deselectAll();
            await notebook.scrollToItem(index, 'start');
            return index""",
            textwrap.dedent(code).strip(),
        )
        self.wait_for(lambda: self.on_notebook("return jupyterapp.shell.currentWidget === panel"), "focus")
        self.page.evaluate(
            """window.cellDone = false;
            void jupyterapp.commands.execute('notebook:run-cell').then(() => (window.cellDone = true))"""
        )
        if wait:
            self.wait_for_cell()
            errors = [output for output in self.outputs(index) if output["output_type"] == "error"]
            assert not errors, "\n".join(errors[0]["traceback"])
        return self.cell(index)

    def wait_for_cell(self):
        self.page.wait_for_function("window.cellDone", polling=100)

    def cell(self, index):
        return self.page.locator(f".jp-NotebookPanel:visible .jp-Cell[data-windowed-list-index='{index}']")

    def outputs(self, index):
        return self.on_notebook("return panel.model.cells.get(argument).outputs.toJSON()", index)

    def value(self, expression):
        """A JSON-like value from the kernel, with no new cell."""
        reply = self.on_notebook(
            """const request = { code: '', silent: true, user_expressions: { value: argument } };
            const reply = await panel.sessionContext.session.kernel.requestExecute(request).done;
            return reply.content.user_expressions.value""",
            f"__import__('json').dumps({expression}).encode().hex()",
        )
        assert reply["status"] == "ok", reply
        return json.loads(bytes.fromhex(reply["data"]["text/plain"].strip("'")))

    def save(self):
        self.on_notebook("await panel.context.save()")
        return self.server.root / self.name

    def reload(self):
        """Save, and load the page again with the same tabs open."""
        self.save()
        wanted = self.page.evaluate(
            "[...jupyterapp.shell.widgets('main')].filter((w) => w.title.label !== 'Launcher').length"
        )
        self.wait_for(lambda: self._saved_tabs() == wanted, "JupyterLab to store its layout")
        self.page.reload()
        self._wait_until_restored()

    def _saved_tabs(self):
        def names(area):
            return area.get("widgets", []) + [
                name for child in area.get("children", []) for name in names(child)
            ]

        for file in (self.server.root.parent / "workspaces").glob("*"):
            data = _read_json(file).get("data", {})
            tabs = names(data.get("layout-restorer:data", {}).get("main", {}).get("dock") or {})
            if f"notebook:{self.name}" in tabs and all(tab in data for tab in tabs):
                return len(tabs)

    def close_all(self):
        """End every kernel and close every tab, saving nothing."""
        self.page.evaluate(
            """async () => {
                const widgets = [...jupyterapp.shell.widgets('main')];
                await Promise.all(widgets.map((widget) => widget.sessionContext?.shutdown()));
                widgets.forEach((widget) => widget.dispose());
            }"""
        )

    def set_theme(self, theme):
        self.command("apputils:change-theme", theme=f"JupyterLab {theme}")
        expect(self.page.locator("body")).to_have_attribute("data-jp-theme-name", f"JupyterLab {theme}")
        expect(self.page.locator("#jupyterlab-splash")).to_have_count(0)


def drawn(scope):
    """What BokehJS has drawn inside `scope`: its axis labels, and its data sources by name."""
    return scope.evaluate(
        """(scope) => {
            const views = (window.Bokeh?.index.roots ?? []).filter((view) => scope.contains(view.el));
            const models = views.flatMap((view) => (view.has_finished() ? [...view.model.references()] : []));
            const sources = models.filter((model) => model.data && model.name);
            const plain = (data) => Object.fromEntries(Object.entries(data).map(([k, v]) => [k, [...v]]));
            return {
                labels: models.map((model) => model.axis_label).filter(Boolean),
                sources: Object.fromEntries(sources.map((source) => [source.name, plain(source.data)])),
            };
        }"""
    )
