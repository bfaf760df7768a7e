"""What the ranges, the pictures and the notes on rank lists state, counted again person by person."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import regmatch_lib as rm
from regmatch_lib.published import figures_of
from tests.published.test_by_hand import DRAWS, RATE, REGION, RURAL, compared, recount
from tests.published.test_real_lists import random_market, tables_of

GOAL = "as under the cuts"


def test_who_wins_a_program_that_they_prefer_is_judged_without_the_subsidy():
    again, lured = recount(GOAL), 0
    for name in ("NC", "OS", "FDA"):
        paid, expected = again.subsidies[REGION] * (name == "OS"), []
        for (people, new), (before, old) in zip(again.policies[name], again.policies["AC"]):
            movers = [one for one in range(60) if new[one] not in (None, old[one])]
            gains = people.worth(new)[movers] - before.worth(old)[movers]
            expected.append(np.sum(gains > paid[[new[one] for one in movers]]))
            lured += np.sum(gains > 0) - expected[-1]
        figures = figures_of(again.result)[name]
        assert figures["win a program that they prefer"].tolist() == expected
        moved = again.matches[name] - again.matches["AC"]
        assert figures["change in rural regions"].tolist() == moved[:, 2:].sum(axis=1).tolist()
        assert figures["change elsewhere"].tolist() == moved[:, 1].tolist()
    assert lured > DRAWS


def test_with_wages_fixed_a_subsidy_is_priced_at_the_applicants_rate():
    result = compared(money_per_util={"applicants": 5, "programs": 2}, unit="dollars")
    for table, name in (
        (result.table.T, "subsidy per match"),
        (result.table.T, "subsidy bill"),
        (result.regions, "subsidy"),
    ):
        utility = table[f"{name} (utility)"]
        assert utility.any() and table[f"{name} (dollars)"].tolist() == approx((5 * utility).tolist())


@pytest.mark.parametrize("what", ["subsidies", "NC", "OS", "FDA"])
def test_the_map_draws_each_regions_own_figure(what):
    again = recount(GOAL)
    ax = again.result.plot_map(what, ax=Figure().subplots())
    if what == "subsidies":
        assert ax.get_ylabel() == "subsidy per match (dollars)"
        expected = RATE * again.subsidies[2:]
    else:
        expected = (again.matches[what] - again.matches["AC"]).mean(axis=0)
    heights = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    assert heights == approx(dict(enumerate(expected)))
    assert (ax.containers[0].get_label(), len(ax.containers[0])) == ("rural", len(RURAL))


def test_the_bars_are_each_policys_counts_less_those_of_the_seat_cuts():
    again = recount(GOAL)
    ax = again.result.plot(ax=Figure().subplots())
    drawn = {bars.get_label(): bars for bars in ax.containers}
    names = [label.get_text().replace("\n", " ") for label in ax.get_xticklabels()]
    for policy, label in {"NC": "No caps", "OS": "Subsidies", "FDA": "Flexible DA"}.items():
        gains = (again.tables[policy] - again.tables["AC"]).mean()
        gains = gains.rename(lambda name: name.removesuffix(" than under AC"))
        assert [bar.get_height() for bar in drawn[label]] == approx(gains[names].tolist())


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_the_note_on_ties_gives_the_spread_of_the_match_over_the_lotteries():
    *lists, programs = random_market(1)
    match = rm.read_match(tables_of(*lists, programs))
    found = match.compare_policies(rural="z", floors=1.3, caps="today", replications=4, progress=False)

    def spread(seats):
        choices = [rm.deferred_acceptance(*lists, seats, seed=seed).choices for seed in found._seeds]
        counts = [one.count() for one in choices], [(one == 1).sum() for one in choices]
        placed, first = (" to ".join(map(str, sorted({min(one), max(one)}))) for one in counts)
        return f"{placed} ({first} at their first choice)"

    assert found.subsidies.any()
    told = f"places {spread(programs.seats)} under seat cuts, and {spread(programs.true_seats)} with no caps."
    assert any(note.endswith(f"Over 4 lotteries, the match {told}") for note in found.notes)
