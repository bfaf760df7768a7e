"""A result's `.plot()` draws what the plot function does."""

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib._core.provenance import Provenance
from tests.caveats import flagged

MARKET, QUOTAS = rm.datasets.table_1()
GRID = {"z1": [-1, 0, 2], "z2": [-3, -1, 0]}
CASES = [
    (rm.optimal_taxes, show.plot_matches, {"title": "Best"}),
    (rm.budget_balanced, show.plot_matches, {}),
    (rm.cost_frontier, show.plot_cost_frontier, {"column": "subsidy_bill", "label": "Logit"}),
    (lambda *given: rm.tax_plane(*given, GRID), show.plot_tax_plane, {"quantity": "revenue"}),
]


def pixels(ax):
    return FigureCanvasAgg(ax.figure).print_to_buffer()[0]


@pytest.mark.parametrize(("solve", "plot", "options"), CASES)
def test_a_result_plots_itself(solve, plot, options):
    result, ax = solve(flagged(MARKET), QUOTAS), Figure().subplots()
    assert result.plot(**options, ax=ax) is ax
    assert ax.get_title().endswith("(synthetic data)")
    assert pixels(ax) == pixels(plot(result, **options, ax=Figure().subplots()))
    fresh = solve(MARKET, QUOTAS).plot()
    pyplot.close(fresh.figure)
    assert fresh.has_data() and "synthetic" not in fresh.get_title()


def test_a_map_reads_the_mark_of_a_series_whatever_its_name():
    values = Provenance(synthetic=True).carry(pd.Series({"Tokyo": 1.0}, name="tax"))
    assert (
        show.plot_tile_map(values, title="Tax", ax=Figure().subplots()).get_title() == "Tax (synthetic data)"
    )
