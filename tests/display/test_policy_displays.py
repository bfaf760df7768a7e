import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from regmatch_lib import display as show

MARKETS = rm.datasets.figure_2()[:2]
MARKET, QUOTAS = MARKETS[0], rm.Quotas({"z2": 0.35, "z3": 0.35})


@pytest.fixture
def ax():
    return Figure().subplots()


def test_comparison_bars_show_the_column_and_mark_missed_floors(ax):
    table = rm.compare(
        {"No $1 rule": rm.equilibrium(MARKET), "Optimal taxes": rm.optimal_taxes(MARKET, QUOTAS)}
    )
    assert show.plot_comparison(table, "revenue", ax=ax) is ax
    assert [bar.get_width() for bar in ax.patches] == table["revenue"].tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "No \\$1 rule\n(misses 2 floors)",
        "Optimal taxes",
    ]
    with pytest.raises(rm.InputError, match="Did you mean 'loss'"):
        show.plot_comparison(table, "los", ax=ax)


def test_sweep_lines_are_means_and_stop_where_any_market_fails(ax):
    goals = {floor: rm.Quotas({"z2": floor, "z3": floor}) for floor in (0.445, 0.3)}
    table = rm.sweep_policies(MARKETS, goals, "z1", starts=1)
    caps = table.xs("Regional caps", level="policy")
    assert caps.xs(0.445, level="goal")["feasible"].sum() == 1
    lines = {line.get_label(): line for line in show.plot_sweep(table, ax=ax).lines}
    expected = [[0.3, caps.xs(0.3, level="goal")["welfare"].mean()], [0.445, np.nan]]
    np.testing.assert_allclose(lines["Regional caps"].get_xydata(), expected)


def test_sweep_plots_share_a_legend_and_one_goal_can_be_drawn_as_bars(ax):
    table = rm.sweep_policies(MARKET, {0.48: rm.Quotas({"z2": 0.48, "z3": 0.48})}, "z1", starts=1)
    grid = Figure().subplots(1, 3)
    for each, column in zip(grid, ["welfare", "loss", "floored_matches"]):
        show.plot_sweep(table, column, ax=each)
    assert [each.get_legend() and len(each.get_legend().texts) for each in grid] == [5, None, 1]
    show.plot_comparison(table.loc[0, 0.48], ax=ax)
    assert ax.get_yticklabels()[-1].get_text() == "Seat cuts\n(cannot meet the quotas)"
    with pytest.raises(rm.InputError, match="use plot_comparison"):
        show.plot_sweep(table.loc[0, 0.48], ax=ax)


@pytest.mark.parametrize("synthetic", [True, False])
def test_plots_say_whether_the_data_are_synthetic(synthetic):
    market = MARKET.replace(synthetic=synthetic)
    free = rm.equilibrium(market)
    results = {
        show.plot_comparison: rm.compare({"free": free}),
        show.plot_sweep: rm.sweep_policies(market, {0: rm.Quotas()}, "z1"),
        show.plot_cost_frontier: rm.cost_frontier(market, QUOTAS, levels=1),
        show.plot_spillovers: rm.spillovers(free),
    }
    for plot, result in results.items():
        title = plot(result, ax=Figure().subplots()).get_title()
        assert ("synthetic" in title) == ("synthetic" in repr(result)) == synthetic


def test_frontier_plot_marks_the_limit_once(ax):
    frontier = rm.cost_frontier(MARKET, QUOTAS, levels=[1, 1.2])
    for column in ("loss", "subsidy_bill"):
        show.plot_cost_frontier(frontier, column, label=column, ax=ax)
    loss, limit, _ = ax.lines
    np.testing.assert_allclose(loss.get_xydata(), frontier.table[["floors", "loss"]])
    assert limit.get_xdata()[0] == pytest.approx(1)


def test_spillover_plot_shows_the_matrix(ax):
    matrix = rm.spillovers(rm.equilibrium(MARKET))
    np.testing.assert_allclose(show.plot_spillovers(matrix, ax=ax).images[0].get_array(), matrix)


@pytest.mark.parametrize(
    "plot", [show.plot_comparison, show.plot_sweep, show.plot_cost_frontier, show.plot_spillovers]
)
def test_plots_refuse_other_things(plot, ax):
    with pytest.raises(rm.InputError, match="must be the"):
        plot(MARKET, ax=ax)


def test_policy_panel_follows_the_floor_to_its_limit():
    panel = show.policy_panel(MARKET, QUOTAS, ["z1"])
    first = panel.png
    assert "Optimal taxes lose 0.101." in panel.message
    losses = panel.table["value"].xs("Welfare lost", level="measure").tolist()
    assert losses == pytest.approx([0, 0.1013, 0.1084, 0.2274, 0.5151], abs=1e-4)
    assert "by itself" in panel.set(floor=0).message and panel.png != first
    assert "Regional caps: cannot meet" in panel.set(floor=0.48).message and panel.error is None
    assert isinstance(panel.set(floor=panel.controls["floor"].max).error, rm.InfeasibleError)


def test_budget_panel_follows_both_sliders():
    panel = show.budget_panel(MARKET, QUOTAS)
    assert "lose 0.108, of which 0.00712 " in panel.message
    assert "The budget covers" in panel.set(budget=2).message
    assert "smallest deficit" in str(panel.set(floor=0.48, budget=0).error)
