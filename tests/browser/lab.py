"""Drive a JupyterLab of our own, on localhost, in headless Chromium."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.notebooks.refresh import NOTEBOOKS

CHROMIUM = os.environ.get("REGMATCH_CHROMIUM") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
LAPTOP = {"width": 1366, "height": 768}
PATIENCE_MS = 180_000
# Otherwise cells out of view are not in the page, and a pop-up covers its corner.
SETTINGS = {
    "notebook-extension/tracker": '{"windowingMode": "none"}',
    "apputils-extension/notification": '{"fetchNews": "false"}',
}


@contextmanager
def jupyterlab():
    """Yields a function that opens a copy of a notebook, runs all its cells and returns the page."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        root = Path(folder)
        for name in ("notebooks", "data"):
            shutil.copytree(NOTEBOOKS.parent / name, root / name)
        with _server(root) as (address, token):
            browser = playwright.chromium.launch(
                executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
            )

            def run(name):
                page = browser.new_page(viewport=LAPTOP)
                page.set_default_timeout(PATIENCE_MS)
                page.goto(f"{address}/lab/workspaces/{name}/tree/notebooks/{name}.ipynb?token={token}")
                page.wait_for_function(
                    "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
                )
                page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
                return page

            try:
                yield run
            finally:
                browser.close()


@contextmanager
def _server(root):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    for plugin, settings in SETTINGS.items():
        file = root / f".settings/@jupyterlab/{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(settings)
    environment = os.environ | {
        "JUPYTER_TOKEN": token,
        "JUPYTER_CONFIG_DIR": str(root / ".config"),
        "JUPYTER_RUNTIME_DIR": str(root / ".runtime"),
        "JUPYTERLAB_SETTINGS_DIR": str(root / ".settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(root / ".workspaces"),
    }
    command = [
        *(
            sys.executable,
            "-m",
            "jupyterlab",
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={port}",
        ),
        "--LabApp.expose_app_in_browser=True",
        # These three would reach for the network.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with (root / ".log").open("w") as log:
        server = subprocess.Popen(command, cwd=root, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not _listening(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"JupyterLab did not start:\n{(root / '.log').read_text()}")
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}", token
    finally:
        server.terminate()
        server.wait(60)


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class LivePanel:
    """A panel as it stands on the page."""

    def __init__(self, page, position=0):
        self.page = page
        self.box = page.locator(".regmatch-panel").nth(position)
        self.message = self.box.locator(".regmatch-message")
        self.picture = self.box.locator("img.regmatch-picture")
        expect(self.picture).to_be_visible(timeout=PATIENCE_MS)

    def _slider(self, label):
        return self.box.locator(".widget-slider", has_text=label).first

    def press(self, label, key):
        self._slider(label).locator(".noUi-handle").press(key)

    def type(self, label, value):
        readout = self._slider(label).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")

    def milliseconds_to_frame(self, label, key):
        """From the key going down to the frame after the new picture has been decoded."""
        self.picture.evaluate(
            """image => { window.frameTime = new Promise(done => {
                let start;
                const begin = () => { start = performance.now() };
                const end = () => requestAnimationFrame(() => done(performance.now() - start));
                document.addEventListener('keydown', begin, {once: true, capture: true});
                image.addEventListener('load', end, {once: true});
            }) }"""
        )
        self.press(label, key)
        return self.page.evaluate("window.frameTime")
