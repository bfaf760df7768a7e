"""From a key press on a slider to the new frame, in JupyterLab and headless Chromium."""

import statistics

from tests.benchmarks.harness import report
from tests.browser.lab import CHROMIUM, LivePanel, jupyterlab

SLIDERS = {"01_optimal_taxes": "z1 cap", "07_policy_comparison": "Rural floors (%)"}
KEYS = ["ArrowLeft"] * 10 + ["ArrowRight"] * 10
# Long enough for a panel's slower policies to finish, so that each press meets an idle kernel.
REST_MS = 1500


def empty_frame(page):
    return page.evaluate(
        """async () => { const start = performance.now();
            const kernel = window.jupyterapp.shell.currentWidget.sessionContext.session.kernel;
            await kernel.requestExecute({code: "", silent: true}).done;
            await new Promise(requestAnimationFrame);
            return performance.now() - start }"""
    )


if __name__ == "__main__":
    if not CHROMIUM:
        raise SystemExit("This benchmark needs Chromium on the PATH or in REGMATCH_CHROMIUM.")
    with jupyterlab() as run:
        for notebook, label in SLIDERS.items():
            page = run(notebook)
            panel, times, baseline = LivePanel(page), [], []
            panel.box.scroll_into_view_if_needed()
            for key in KEYS:
                page.wait_for_timeout(REST_MS)
                baseline.append(empty_frame(page))
                times.append(panel.milliseconds_to_frame(label, key))
            report(f"{notebook}: an empty kernel request, then a frame", statistics.median(baseline), "ms")
            report(f"{notebook}: key press to frame, median", statistics.median(times), "ms", at_most=100)
            report(f"{notebook}: key press to frame, slowest of {len(KEYS)}", max(times), "ms")
            page.close()
