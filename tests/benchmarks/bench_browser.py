"""From a key press on a slider to the new frame, in JupyterLab and headless Chromium; and a saved page.

Also from Run All to the dashboard's first answer, beside the time that all the cells take.
"""

import statistics
import time

from playwright.sync_api import expect

import regmatch_lib as rm
from regmatch_lib import display as show
from tests.benchmarks.harness import report
from tests.browser.lab import CHROMIUM, NATIONAL, PATIENCE_MS, LivePanel, chromium, jupyterlab

# The notebook, or a name and its cells, the slider to move, and the key.
CASES = {
    "Example 1": (["01_optimal_taxes"], "City cap", "ArrowLeft"),
    "the national dashboard": (
        ["national", NATIONAL.format(size="national")],
        "Rural floors (%)",
        "ArrowRight",
    ),
}
PRESSES = 20  # all one way, since a panel remembers the settings that it has solved
# Long enough for a panel's slower policies to finish, so that each press meets an idle kernel.
REST_MS = 1000


def empty_frame(page):
    return page.evaluate(
        """async () => { const start = performance.now();
            const kernel = window.jupyterapp.shell.currentWidget.sessionContext.session.kernel;
            await kernel.requestExecute({code: "", silent: true}).done;
            await new Promise(requestAnimationFrame);
            return performance.now() - start }"""
    )


def run_all(lab, notebook):
    label = "Rural total (%)"
    lab.load(notebook)
    start = time.perf_counter()
    lab.start()
    panel = LivePanel(lab.page)
    drawn = time.perf_counter() - start
    panel.milliseconds_to_frame(label, "ArrowRight")
    answered = time.perf_counter() - start
    expect(panel.message).not_to_contain_text("when you let go", timeout=PATIENCE_MS)
    second = panel.milliseconds_to_frame(label, "ArrowRight")
    empty_frame(lab.page)  # queues behind the cells
    report(f"{notebook}: Run All to the last cell's end", time.perf_counter() - start, "s")
    report(f"{notebook}: Run All to the dashboard drawn", drawn, "s")
    report(f"{notebook}: Run All to the first slider move answered", answered, "s", at_most=10)
    report(f"{notebook}: the next key press to frame", second, "ms")


def saved_page():
    fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp())
    panel = show.policy_dashboard(rm.compare_years(fit, years=2017)[2017])
    start = time.perf_counter()
    page = show.panel_html(panel)
    report("the national dashboard as a page: solving its frames", time.perf_counter() - start, "s")
    report("the national dashboard as a page: size", len(page.encode()) / 1e6, "MB", at_most=3)


if __name__ == "__main__":
    saved_page()
    if not CHROMIUM:
        raise SystemExit("This benchmark needs Chromium on the PATH or in REGMATCH_CHROMIUM.")
    with chromium() as browser, jupyterlab(browser) as lab:
        run_all(lab, "07_policy_comparison")
        for name, (notebook, label, key) in CASES.items():
            page = lab.run(*notebook)
            panel, times, baseline = LivePanel(page), [], []
            panel.box.scroll_into_view_if_needed()
            for _ in range(PRESSES):
                page.wait_for_timeout(REST_MS)
                baseline.append(empty_frame(page))
                page.wait_for_timeout(REST_MS / 5)
                times.append(panel.milliseconds_to_frame(label, key))
            empty, taken = statistics.median(baseline), statistics.median(times)
            report(f"{name}: an empty kernel request, then a frame", empty, "ms")
            report(f"{name}: key press to frame, median", taken, "ms")
            report(f"{name}: that over the empty request", taken / empty, "×", at_most=2.2)
            report(f"{name}: key press to frame, slowest of {PRESSES}", max(times), "ms")
