"""What a panel copies: its Python runs, and its parameters give a report the same setting."""

import re
import shlex
import subprocess

import nbformat
import pytest
from matplotlib import pyplot
from pytest import approx

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.cli._report import _parameters, _value
from regmatch_lib.display._machinery._code import parameters
from tests.comparison.capped_markets import small_comparison
from tests.display.scenes import frame, value
from tests.notebooks.refresh import NOTEBOOKS

MARKET = rm.datasets.example_1()[0].replace(regions=['it\'s "$a"', 'it\'s "$a"', 13])
CITY = MARKET.region_names[0]
QUOTAS = rm.Quotas({13: 0.33, "own": 0.2}, {CITY: 0.5}, {"own": [13]}, {"own": ["x1"]})


def run(code, **names):
    """The value of the last line, as a cell would show it."""
    *first, last = code.splitlines()
    exec("\n".join(first), names)
    return eval(last, names)


def in_report(notebook_name, panel, data_path, wanted):
    """A variable of the report's notebook, run as far as the cell that sets it."""
    notebook = nbformat.read(next(NOTEBOOKS.glob(f"{notebook_name}_*.ipynb")), 4)
    words, names = shlex.split(panel.report_parameters), {}
    assert set(words[::3]) == {"-p"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            names |= _parameters(notebook, list(zip(words[1::3], words[2::3]))) | {
                "data_path": str(data_path)
            }
        if wanted in names:
            pyplot.close("all")
            return names[wanted]
    raise AssertionError(f"The notebook never sets {wanted}.")


def test_copied_parameters_mean_the_same_to_sh_cmd_and_powershell():
    floors = {"z2": 0.18, 13: None, "東京 & co": 1e-07, 'it\'s "$a" `b` 5% c!\\ “d”': 2}
    line = parameters(floors=floors, year=2019)
    by_sh = subprocess.run(["sh", "-c", f"printf '%s\\n' {line}"], capture_output=True, encoding="utf-8")
    # On Windows only double quotes group words, and these characters act inside them.
    by_windows = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    assert not re.search(r'[$`%!“”]|\\"', line)
    assert by_sh.stdout.splitlines() == by_windows and by_windows[3:] == ["-p", "year", "2019"]
    assert _value("floors", by_windows[2], {}) == floors
    assert parameters(floors={"z2": 0.18}) == "-p floors \"{'z2': 0.18}\""
    assert _value("floors", '{"z2": 0.18}', {}) == {"z2": 0.18}


def test_a_markets_panels_copy_code_that_gives_their_numbers():
    panel = show.quota_panel(MARKET, QUOTAS).set({f"cap {CITY}": 0.45, "floor own": 0.25})
    assert run(panel.python, market=MARKET).welfare.total == approx(value(panel, "Optimal taxes", "Welfare"))
    for quotas in (QUOTAS, rm.Quotas(caps={CITY: 0})):
        panel = show.tax_panel(MARKET, quotas).set({"tax 13": -0.3})
        assert run(panel.python, market=MARKET).welfare.total == approx(value(panel, "Your taxes", "Welfare"))
    panel = show.policy_panel(MARKET, rm.Quotas({13: 0.32}), CITY, budget=float("inf")).set(floor=0.33)
    losses = panel.table["value"].xs("Welfare lost", level="measure")
    assert run(panel.python, market=MARKET)["loss"].tolist() == approx(losses.tolist())


def test_a_comparisons_panels_copy_code_that_gives_them_again():
    comparison = small_comparison()
    dashboard = show.policy_dashboard(comparison).set(region="town", floor=28, floors=105, cut=50, budget=3)
    for panel in (
        dashboard.set(region="south"),
        show.flow_panel(comparison).set(cut=10, cap="Regional caps"),
    ):
        assert frame(run(panel.python, comparison=comparison)) == frame(panel)


def test_notebook_08_takes_a_markets_setting(tmp_path):
    market = MARKET.replace(regions=[CITY, CITY, "north"])
    given = rm.Quotas({"north": 0.32}, {CITY: 0.5})
    rm.write_market(market, tmp_path / "market", quotas=given)
    panel = show.quota_panel(market, given).set({f"cap {CITY}": 0.6, "floor north": 0.35, "cap north": 0.38})
    assert in_report("08", panel, tmp_path / "market", "quotas") == rm.Quotas(
        {"north": 0.35}, {"north": 0.38}
    )
    panel = show.policy_panel(market, given, CITY, budget=float("inf")).set(floor=0.33)
    assert in_report("08", panel, tmp_path / "market", "quotas").floors == approx({"north": 0.33})
    comparison = rm.compare_policies(market, [0.4, 0.4, 0.4], rural="north")
    panel = show.policy_dashboard(comparison).set(floors=105)
    assert in_report("08", panel, tmp_path / "market", "quotas").floors == approx(
        (1.05 * comparison.floors).to_dict()
    )


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
@pytest.mark.parametrize("own", [{}, {"region": "Tokyo", "floor": 20}])
def test_notebook_07_takes_the_dashboards_setting(own):
    path = NOTEBOOKS.parent / "data/synthetic_residency"
    comparison = rm.compare_years(rm.estimate_preferences(rm.read_residency_data(path)), years=2019, rural=5)[
        2019
    ]
    panel = show.policy_dashboard(comparison).set(floors=95, **own)
    reported = in_report("07", panel, path, "comparison")
    floors = panel.table["value"].xs("Floor", level="measure")
    assert reported.year == 2019 and reported.floors.to_dict() == approx(floors.to_dict())


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_notebook_07_takes_a_floor_on_the_total():
    path = NOTEBOOKS.parent / "data/synthetic_residency"
    fit = rm.estimate_preferences(rm.read_residency_data(path))
    comparison = rm.compare_years(fit, years=2019, rural=5, floors="total")[2019]
    reported = in_report("07", show.policy_dashboard(comparison), path, "comparison")
    assert len(reported.floors) == 1 and reported.floors.to_dict() == approx(comparison.floors.to_dict())
