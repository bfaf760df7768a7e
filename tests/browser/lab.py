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

import nbformat
from playwright.sync_api import expect, sync_playwright

from regmatch_lib.cli._lab import lab_environment
from tests.notebooks.refresh import NOTEBOOKS, clean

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
NATIONAL = """import regmatch_lib as rm
from regmatch_lib import display as show

fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp({size!r}))
comparison = rm.compare_years(fit, years=2017)[2017]
show.policy_dashboard(comparison)"""
_NOTEBOOK = "window.jupyterapp?.shell.currentWidget"


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def jupyterlab(browser, plain=False):
    """Yields a `Lab` with copies of the notebooks, set up as by `regmatch lab` unless `plain`."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for name in ("notebooks", "data"):
            shutil.copytree(NOTEBOOKS.parent / name, root / name)
        with _server(root, dict(os.environ) if plain else lab_environment()) as (address, token):
            page = browser.new_page(viewport=LAPTOP, permissions=["clipboard-read", "clipboard-write"])
            page.set_default_timeout(PATIENCE_MS)
            try:
                page.goto(f"{address}/lab?token={token}")
                page.wait_for_function("window.jupyterapp?.restored.then(() => true)")
                yield Lab(page, root / "notebooks")
            finally:
                page.close()


class Lab:
    """One page, with one notebook open at a time: loading JupyterLab is the dearest step."""

    def __init__(self, page, folder):
        self.page, self.folder = page, folder

    def command(self, name, **arguments):
        script = "([name, given]) => window.jupyterapp.commands.execute(name, given).then(() => null)"
        self.page.evaluate(script, [name, arguments])

    def open(self, name):
        self.command("docmanager:open", path=f"notebooks/{name}.ipynb")
        self.page.wait_for_function(f"{_NOTEBOOK}?.sessionContext?.kernelDisplayStatus === 'idle'")

    def run(self, name, *cells):
        """Open a notebook, or make one of these cells, and run it all."""
        self.load(name, *cells)
        self.command("notebook:run-all-cells")
        return self.page

    def start(self):
        """Choose Run All, and do not wait for the cells."""
        self.page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")

    def load(self, name, *cells):
        self.close()
        if cells:
            notebook = clean(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells))))
            nbformat.write(notebook, self.folder / f"{name}.ipynb")
        self.open(name)

    def close(self):
        """Save the open notebook, if any, stop its kernel and close it."""
        self.page.evaluate(
            f"""async () => {{ const notebook = {_NOTEBOOK};
                if (!notebook?.sessionContext) return;
                await notebook.context.save();
                await notebook.sessionContext.shutdown();
                notebook.dispose() }}"""
        )


@contextmanager
def _server(root, environment):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    for plugin, settings in SETTINGS.items():
        file = root / f".settings/@jupyterlab/{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(settings)
    environment = environment | {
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
    """A panel as it stands on the page, in a notebook or saved."""

    def __init__(self, page, position=0):
        self.page = page
        self.box = page.locator(".regmatch-panel").nth(position)
        self.message = self.box.locator(".regmatch-message")
        self.picture = self.box.locator(".regmatch-picture")
        self.tip = self.box.get_by_role("tooltip")
        expect(self.picture).to_be_visible(timeout=PATIENCE_MS)

    def slider(self, label):
        return self.box.locator(".widget-slider", has_text=label).first

    def target(self, name):
        """The first bar or tile of this name."""
        return self.box.locator(f'[data-name="{name}"]').first

    def click(self, button):
        self.box.get_by_role("button", name=button, exact=True).click()

    def download(self, button):
        with self.page.expect_download() as started:
            self.click(button)
        return Path(started.value.path())

    def press(self, label, key):
        self.box.get_by_role("slider", name=label).first.press(key)

    def type(self, label, value):
        readout = self.slider(label).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")

    def milliseconds_to_frame(self, label, key):
        """From the key going down to the frame after the picture has changed."""
        self.picture.evaluate(
            """picture => { window.frameTime = new Promise(done => {
                const begin = () => {
                    const start = performance.now();
                    const changes = new MutationObserver(() => {
                        changes.disconnect();
                        requestAnimationFrame(() => done(performance.now() - start));
                    });
                    changes.observe(picture, {subtree: true, attributes: true, childList: true});
                };
                document.addEventListener('keydown', begin, {once: true, capture: true});
            }) }"""
        )
        self.press(label, key)
        return self.page.evaluate("window.frameTime")
