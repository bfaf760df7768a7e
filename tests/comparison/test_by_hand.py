"""Every number in the policy tables, worked out again on a market of two types and six programs.

The equilibria come from the few lines below and not from the library's solvers. Money has two rates, and one
region is neither rural nor urban, so that a figure taken from the wrong side or the wrong set shows.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regmatch_lib as rm

REGIONS = ["city", "town", "north", "south", "coast"]
RURAL = REGIONS[2:]
REGION_OF = ["city", *REGIONS]
INSIDE = np.equal.outer(REGION_OF, REGIONS).astype(float)  # programs × regions
SURPLUS = np.array([[4.0, 3.0, 2.0, 0.5, 0.0, 1.0], [3.0, 3.5, 1.0, 0.0, 1.0, 0.5]])
APPLICANTS = np.array([50, 40])
SEATS, TRUE_SEATS = np.array([14, 12, 10, 20, 16, 12]), np.array([24, 17, 12, 20, 16, 15])
FOR_APPLICANTS, FOR_PROGRAMS, MEAN_RATE = 5.0, 2.0, 3.5
MONEY = {"money_per_util": {"applicants": FOR_APPLICANTS, "programs": FOR_PROGRAMS}, "unit": "dollars"}
CUT = "cut in non-rural caps (%)"
SEED, DRAWS = 3, 5

# What is asked, and the floors that it means given the matches under seat cuts.
GOALS = {
    "as under the cuts": (None, lambda capped: capped * [0, 0, 1, 1, 1]),
    "a multiple": (0.93, lambda capped: 0.93 * capped * [0, 0, 1, 1, 1]),
    "named": ({"north": 15.5, "coast": 2}, lambda capped: np.array([0, 0, 15.5, capped[3], 2])),
}
every_goal = pytest.mark.parametrize("goal", GOALS)


def compared(market, floors=None, **money):
    return rm.compare_policies(market, TRUE_SEATS, rural=RURAL, urban="city", floors=floors, **money)


@cache
def comparison_for(goal):
    return compared(rm.Market(SURPLUS, APPLICANTS, SEATS, REGION_OF), GOALS[goal][0], **MONEY)


def assert_table(table, columns):
    expected = pd.DataFrame(columns, dtype=float)
    assert list(table.columns) == list(expected.columns)
    if not isinstance(expected.index, pd.RangeIndex):
        assert list(table.index) == list(expected.index)
    assert_allclose(table.to_numpy(float), expected, rtol=1e-6, atol=1e-6)


def at_both_rates(name, utility, plus=0.0):
    ends = np.sort([plus + utility * FOR_APPLICANTS, plus + utility * FOR_PROGRAMS], axis=0)
    return {f"{name} (low)": ends[0], f"{name} (high)": ends[1]}


def welfare_rows(applicants, programs, revenue):
    own = {"applicants' welfare": FOR_APPLICANTS * applicants, "programs' welfare": FOR_PROGRAMS * programs}
    total = at_both_rates("total welfare", revenue, sum(own.values()))
    return own | at_both_rates("revenue", revenue) | total


class Solved(NamedTuple):
    matches: np.ndarray  # by region
    subsidies: np.ndarray
    parts: np.ndarray  # applicants, programs and revenue, by region and then for the unmatched

    @property
    def welfare(self):
        return self.parts.sum()

    @property
    def bill(self):
        return self.matches @ self.subsidies

    @property
    def per_match(self):
        return self.bill and self.bill / self.matches[self.subsidies > 0].sum()


def solved(surplus, seats, floors=0.0):
    """Choo and Siow's μ_xy = √(μ_x0 μ_0y) exp((Φ_xy + s) / 2), raising s wherever a floor is missed."""
    root_vacant, subsidies = np.ones(len(seats)), np.zeros(len(REGIONS))
    for _ in range(600):
        kernel = np.exp((surplus + INSIDE @ subsidies) / 2)
        half = kernel @ root_vacant / 2
        root_single = np.sqrt(half**2 + APPLICANTS) - half
        half = root_single @ kernel / 2
        root_vacant = np.sqrt(half**2 + seats) - half
        pairs = np.outer(root_single, root_vacant) * kernel @ INSIDE
        matches = pairs.sum(axis=0)
        subsidies = np.maximum(subsidies + 2 * (floors - matches) / matches, 0)
    assert_allclose(pairs.sum(axis=1) + root_single**2, APPLICANTS, rtol=1e-9)
    u, v = np.log(APPLICANTS / root_single**2), np.log(seats / root_vacant**2)
    parts = [[*u @ pairs, u @ root_single**2], [*(seats * v) @ INSIDE, 0], [*-subsidies * matches, 0]]
    return Solved(matches, subsidies, np.array(parts))


def three_policies(goal, surplus=SURPLUS):
    capped = solved(surplus, SEATS)
    floors = GOALS[goal][1](capped.matches)
    return {
        "AC": capped,
        "NC": solved(surplus, TRUE_SEATS),
        "OS": solved(surplus, TRUE_SEATS, floors),
    }, floors


# ---- PolicyComparison


@every_goal
def test_the_table_of_policies(goal):
    policies, floors = three_policies(goal)
    assert np.count_nonzero(policies["OS"].subsidies) == (3 if goal == "as under the cuts" else 2)
    columns = {
        name: {
            "match rate": one.matches.sum() / 90,
            **welfare_rows(*one.parts.sum(axis=1)),
            "regions subsidised": np.count_nonzero(one.subsidies),
            **at_both_rates("subsidy per match", one.per_match),
            "floors missed": np.sum(one.matches < floors - 1e-6),
        }
        for name, one in policies.items()
    }
    assert_table(comparison_for(goal).table, columns)


@every_goal
def test_the_split_of_the_loss(goal):
    policies, rows = three_policies(goal)[0], {}
    splits = {"cost of the instrument": "OS AC", "cost of the goal": "NC OS", "whole loss": "NC AC"}
    for name, pair in splits.items():
        better, worse = (policies[one].parts.sum(axis=1) for one in pair.split())
        applicants, programs, revenue = better - worse
        utility, own = applicants + programs + revenue, FOR_APPLICANTS * applicants + FOR_PROGRAMS * programs
        rows[name] = (
            {"utility": utility} | at_both_rates("loss", utility) | at_both_rates("table", revenue, own)
        )
    assert_table(comparison_for(goal).loss.T, rows)


@every_goal
def test_the_tables_by_region(goal):
    comparison, (policies, floors) = comparison_for(goal), three_policies(goal)
    assert_table(comparison.gains, welfare_rows(*policies["OS"].parts - policies["AC"].parts))
    columns = {
        "actual seats": [26, 10, 20, 16, 12],
        "true seats": [41, 12, 20, 16, 15],
        "floor": [np.nan, np.nan, *floors[2:]],
        **{f"matches {name}": one.matches for name, one in policies.items()},
        **at_both_rates("subsidy", policies["OS"].subsidies),
    }
    assert_table(comparison.regions, columns)
    assert list(comparison.regions.index) == list(comparison.gains.index[:-1]) == REGIONS
    assert comparison.floors.to_dict() == pytest.approx(dict(zip(RURAL, floors[2:])))
    assert (list(comparison.rural), list(comparison.urban), comparison.unit) == (RURAL, ["city"], "dollars")


def test_in_utility_drops_both_rates():
    table = comparison_for("named").in_utility().table
    welfare = [one.welfare for one in three_policies("named")[0].values()]
    assert_allclose(table.loc[["total welfare (low)", "total welfare (high)"]], [welfare] * 2, rtol=1e-6)


@pytest.mark.parametrize(("rural", "count"), [(None, 1), (2, 2)])
def test_the_rural_regions_are_the_least_filled_under_the_cuts(rural, count):
    comparison = rm.compare_policies(
        rm.Market(SURPLUS, APPLICANTS, SEATS, REGION_OF), TRUE_SEATS, rural=rural
    )
    order = np.array(REGIONS)[np.argsort(solved(SURPLUS, SEATS).matches / (SEATS @ INSIDE))]
    assert (set(comparison.rural), set(comparison.urban)) == (set(order[:count]), set(order[count:]))


@every_goal
def test_a_harder_goal_than_the_cuts_meet_is_noted(goal):
    policies, floors = three_policies(goal)
    missed = (policies["AC"].matches < floors).any()
    assert any("harder goal" in note for note in comparison_for(goal).notes) == missed


# ---- PolicySimulation


def people_of(comparison, stream, count):
    """A seed keeps its people from release to release. The streams simulate, search and check."""
    seeds = np.random.SeedSequence([SEED, stream]).generate_state(count, np.uint64).tolist()
    return [rm.draw_individuals(comparison.outcomes["NC"].market, seed=seed) for seed in seeds]


def counted(matching):
    return matching.matches.sum().to_numpy() @ INSIDE


def whole_floors(goal, capped):
    return np.ceil(GOALS[goal][1](counted(capped)) - 1e-9)


class Draw:
    """One draw of people under AC, NC and OS, and under flexible DA at any cut."""

    def __init__(self, goal, people):
        self.people, self.outcomes = people, comparison_for(goal).outcomes
        self.matchings = {name: people.deferred_acceptance(one) for name, one in self.outcomes.items()}
        self.floors = whole_floors(goal, self.matchings["AC"])
        self.lists = people.rank_lists(self.outcomes["AC"], seats=TRUE_SEATS)
        self.within = cache(self.within)

    def flexible(self, cut):
        return self.within(41 * (100 - cut) // 100, 12 * (100 - cut) // 100)

    def within(self, city, town):
        """On the lists of AC. A region fills its actual seats in proportion, and then programs take turns."""
        seats, capped = self.people.seats, self.outcomes["AC"]
        number, actual = seats.groupby("program").cumcount(), np.repeat(SEATS, TRUE_SEATS)
        turns = ((number + 0.5) / actual).where(number < actual, 1 + number - actual)
        caps = {"city": city, "town": town}
        order = turns.sort_values(kind="stable").index
        matching = rm.flexible_deferred_acceptance(*self.lists, seats["region"], caps, 0, order=order)
        return self.people.value(matching, capped)

    def lacking(self, cut):
        return self.floors - counted(self.flexible(cut))

    def row(self, name, cut):
        matching = self.flexible(cut) if name == "FDA" else self.matchings[name]
        matches, capped = counted(matching), self.matchings["AC"]
        applicants, programs = matching.applicant_payoffs.sum(), matching.seat_payoffs.sum()
        revenue = matches @ self.outcomes["OS"].taxes.to_numpy() * (name == "OS")
        gain = FOR_APPLICANTS * (applicants - capped.applicant_payoffs.sum())
        gain += FOR_PROGRAMS * (programs - capped.seat_payoffs.sum())
        by_region = FOR_PROGRAMS * matching.seat_payoffs.groupby(self.people.seats["region"]).sum()
        return {
            "match rate": matches.sum() / 90,
            **welfare_rows(applicants, programs, revenue),
            **at_both_rates("gain over AC", revenue, gain),
            "floors missed": np.sum(matches < self.floors),
            "matches short of floors": np.maximum(self.floors - matches, 0).sum(),
            "urban matches": matches[0],
            "rural matches": matches[2:].sum(),
            "urban programs' welfare": by_region["city"],
            "rural programs' welfare": by_region[RURAL].sum(),
            CUT: cut if name == "FDA" else np.nan,
        }


@cache
def simulated(goal):
    comparison = comparison_for(goal)
    draws = [Draw(goal, people) for people in people_of(comparison, 0, DRAWS)]
    return comparison.simulate(replications=DRAWS, seed=SEED, progress=False), draws


def first_cut(draws):
    """The first cut at which these draws meet every floor on average."""
    return next((cut for cut in range(101) if sum(draw.lacking(cut) for draw in draws).max() <= 0), None)


def margin(values):
    """Half the width of the 95% interval of the mean of each column."""
    return stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))


def assert_simulation(simulation, draws, cuts):
    tables = {}
    for name in ("AC", "NC", "OS", "FDA"):
        rows = {
            at: draws[at].row(name, cut) for at, cut in enumerate(cuts) if name != "FDA" or cut is not None
        }
        tables[name] = pd.DataFrame.from_dict(rows, "index")
        assert_table(simulation.replications.xs(name, level="policy"), tables[name].reindex(range(DRAWS)))
    assert_table(simulation.table, {name: table.mean() for name, table in tables.items()})
    assert_table(simulation.margins, {name: margin(table) for name, table in tables.items()})


@every_goal
def test_each_draw_takes_its_own_smallest_cut(goal):
    simulation, draws = simulated(goal)
    cuts = [first_cut([draw]) for draw in draws]
    assert len(set(cuts)) > 1
    assert_simulation(simulation, draws, cuts)
    for at, (draw, last) in enumerate(zip(draws, cuts)):
        short = [draw.lacking(cut).clip(0).sum() for cut in range(101 if last is None else last + 1)]
        assert simulation.scan[at].dropna().tolist() == short
    least = [simulation.scan[at].min() for at, cut in enumerate(cuts) if cut is None]
    assert bool(least) == any("no cut" in note for note in simulation.notes)
    if least:
        assert f"In {len(least)} of {DRAWS} replications" in simulation.notes[0]
        assert f"{np.mean(least):.1f} matches short" in simulation.notes[0]


@every_goal
def test_one_cut_for_every_draw(goal):
    simulation, draws = simulated(goal)
    assert simulation.common_cut == first_cut(draws)
    assert_simulation(simulation.at_cut(37), draws, [37] * DRAWS)
    if simulation.common_cut is None:
        assert simulation.at_cut().table["FDA"].isna().all()
    else:
        assert_simulation(simulation.at_cut(), draws, [simulation.common_cut] * DRAWS)


@every_goal
def test_the_table_of_cuts(goal):
    (simulation, draws), cuts = simulated(goal), [0, 9, 37, 100]
    gains = pd.DataFrame(
        {cut: [draw.row("FDA", cut)["gain over AC (low)"] for draw in draws] for cut in cuts}
    )
    short = {cut: np.mean([draw.lacking(cut) for draw in draws], axis=0).clip(0).sum() for cut in cuts}
    columns = {"gain over AC": gains.mean(), "margin": margin(gains), "matches short on average": short}
    assert_table(simulation.cuts.loc[cuts], columns)


def test_the_doubt_about_the_common_cut_is_that_of_400_resamples():
    simulation, draws = simulated("a multiple")
    resamples = np.random.default_rng(0).multinomial(DRAWS, [1 / DRAWS] * DRAWS, 400)
    lacking = np.array([[draw.lacking(cut) for cut in range(101)] for draw in draws])
    cuts = [np.flatnonzero(np.tensordot(times, lacking, 1).max(axis=1) <= 0)[0] for times in resamples]
    low, high = np.sort(cuts)[[10, -11]]
    gains, note = simulation.cuts["gain over AC"].loc[low:high], simulation.at_cut().notes[1]
    assert f"cuts of {low}% to {high}%" in note
    assert numbers_after("gains from", note) == pytest.approx([gains.min(), gains.max()], rel=1e-3)


def numbers_after(label, text):
    line = text.split(label, 1)[1].partition("\n")[0]
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", line)]


def test_a_printed_simulation_says_what_its_tables_do():
    simulation, draws = simulated("as under the cuts")
    with pd.option_context("display.width", 300, "display.max_columns", None):
        text = repr(simulation)
    short = [
        np.mean([draw.floors - counted(draw.matchings[name]) for draw in draws], axis=0).clip(0).sum()
        for name in ("NC", "OS")
    ]
    assert numbers_after("matches short on average", text) == pytest.approx([*short, 0])
    # A mean stands with its margin. Where the two rates differ, the margin widens the range.
    common, ends = simulation.at_cut(), ["gain over AC (low)", "gain over AC (high)"]
    low, high, by = common.table.loc[ends[0]], common.table.loc[ends[1]], common.margins.loc[ends].max()
    expected = [low["NC"], by["NC"], low["OS"] - by["OS"], high["OS"] + by["OS"], low["FDA"], by["FDA"]]
    assert numbers_after("gain over seat cuts", text) == pytest.approx(expected, abs=0.51)


# ---- PolicyIntervals


@cache
def fitted():
    matches = rm.equilibrium(rm.Market(SURPLUS, APPLICANTS, SEATS, REGION_OF)).matches
    return rm.fit_surplus(matches, APPLICANTS, SEATS, {"constant": 1, "appeal": SURPLUS}, regions=REGION_OF)


def in_utility(goal, constant, appeal):
    capped, free, best = three_policies(goal, constant + appeal * SURPLUS)[0].values()
    return {
        "subsidy bill": best.bill,
        "subsidy per match": best.per_match,
        "cost of the instrument": best.welfare - capped.welfare,
        "cost of the goal": free.welfare - best.welfare,
        "whole loss": free.welfare - capped.welfare,
        **dict(zip(RURAL, best.subsidies[2:])),
    }


# Nine draws leave ten gaps, so the second from each end bounds 60% of them. None can bound 95%.
@pytest.mark.parametrize(
    ("goal", "level", "rank"), [("named", 0.6, 2), ("a multiple", 0.8, 1), ("named", 0.95, 1)]
)
def test_intervals_are_order_statistics_at_the_further_rate(goal, level, rank):
    values = np.random.default_rng(0).normal([0, 1], [0.8, 0.25], (9, 2))
    draws = pd.DataFrame(values, columns=pd.MultiIndex.from_product([["surplus"], ["constant", "appeal"]]))
    comparison = compared(fitted().market(), GOALS[goal][0], **MONEY)
    intervals = comparison.intervals(fitted(), draws=draws, level=level, progress=False)

    utility = pd.DataFrame([in_utility(goal, *one) for one in values])
    low, high = (np.sort(end, axis=0) for end in at_both_rates("", utility.to_numpy()).values())
    estimate = MEAN_RATE * pd.Series(in_utility(goal, *fitted().coefficients))
    expected = pd.DataFrame({"estimate": estimate, "low": low[rank - 1], "high": high[-rank]})
    assert_table(intervals.table, expected.drop(RURAL))
    shares = {"share of draws subsidised": (utility[RURAL] > 0).mean()}
    assert_table(intervals.subsidies, expected.loc[RURAL].assign(**shares))
    assert any("about 80%. Take 39 or more" in note for note in intervals.notes) == (level == 0.95)


def test_a_loss_is_lowest_at_the_higher_rate():
    comparison = rm.compare_policies(fitted().market(), SEATS, floors={"north": 17}, **MONEY)
    draws = pd.concat({"surplus": pd.DataFrame([fitted().coefficients] * 3)}, axis=1)
    table = comparison.intervals(fitted(), draws=draws, level=0.5, progress=False).table
    gain = solved(SURPLUS, SEATS, np.array([0, 0, 17, 0, 0])).welfare - solved(SURPLUS, SEATS).welfare
    assert gain < 0
    assert_allclose(table.loc["cost of the instrument"], gain * np.array([MEAN_RATE, 5, 2]), rtol=1e-5)


def test_a_number_of_draws_come_from_the_estimates_normal_law():
    fit, comparison = fitted(), compared(fitted().market())
    values = np.random.default_rng(SEED).multivariate_normal(
        fit.coefficients, fit.covariance, 3, method="eigh"
    )
    utility = pd.DataFrame([in_utility("as under the cuts", *one) for one in values]).drop(columns=RURAL)
    table = comparison.intervals(fit, draws=3, level=0.5, seed=SEED, progress=False).table
    assert_table(table[["low", "high"]], {"low": utility.min(), "high": utility.max()})


@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_an_estimated_rate_of_money_moves_with_each_draw():
    fit = rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"))
    comparison = rm.compare_years(fit, years=2017)[2017]
    draws = pd.DataFrame([fit.surplus.coefficients] * 7).reset_index(drop=True)
    draws = pd.concat({"surplus": draws}, axis=1)
    draws["applicants", "salary"] = [1, 2, 4, 2, 2, 2, -1]
    draws["programs", "salary"] = [-2, -5, -2, -8, -2, -2, -2]
    intervals = comparison.intervals(draws=draws, level=0.5, progress=False)
    # The last draw has no rate, and counts against both ends. So the second from each end is 1/8 and 1.
    loss = comparison.loss.loc["whole loss", "utility"]
    expected = [loss * fit.yen_per_util["estimate"].mean(), loss / 8, loss]
    assert_allclose(intervals.table.loc["whole loss"], expected, rtol=1e-6)
    assert "In 1 of the draws a salary coefficient has the wrong sign." in intervals.notes


# ---- SafeSubsidies


SAFE_GOAL, SEARCHES, CHECKS = "as under the cuts", 20, 25


@cache
def safe():
    options = {"probability": 0.9, "replications": SEARCHES, "checks": CHECKS, "seed": SEED}
    return rm.safe_subsidies(comparison_for(SAFE_GOAL), **options, progress=False)


@cache
def slack_under(policy, stream, count):
    """Draws × rural regions: the matches less the floors."""
    comparison = comparison_for(SAFE_GOAL)
    outcomes = comparison.outcomes | {"safe": safe().outcome}
    rows = [
        counted(people.deferred_acceptance(outcomes[policy]))
        - whole_floors(SAFE_GOAL, people.deferred_acceptance(outcomes["AC"]))
        for people in people_of(comparison, stream, count)
    ]
    return np.array(rows)[:, 2:]


def subsidised_policies():
    policies, floors = three_policies(SAFE_GOAL)
    raised = floors + np.array([0, 0, *safe().regions["margin"]])
    return policies["NC"], {"OS": policies["OS"], "safe": solved(SURPLUS, TRUE_SEATS, raised)}


def test_what_safety_costs():
    (free, policies), columns = subsidised_policies(), {}
    for name, one in policies.items():
        slack = slack_under(name, 2, CHECKS)
        assert np.array_equal(safe().slack.loc[name], slack)
        columns[name] = pd.Series(
            at_both_rates("subsidy bill", one.bill)
            | at_both_rates("welfare lost", free.welfare - one.welfare)
            | {"share of floors met": np.mean(slack >= 0)}
            | {"share of draws meeting all": np.mean(slack.min(axis=1) >= 0)}
        )
    assert_table(safe().table, columns | {"extra": columns["safe"] - columns["OS"]})


def test_safe_subsidies_by_region():
    policies = subsidised_policies()[1]
    met = {name: np.sum(slack_under(name, 2, CHECKS) >= 0, axis=0) for name in policies}
    low, high = np.transpose([stats.binomtest(count, CHECKS).proportion_ci(0.95) for count in met["safe"]])
    columns = {
        **{f"subsidy {name}": MEAN_RATE * one.subsidies[2:] for name, one in policies.items()},
        **{f"met {name}": count / CHECKS for name, count in met.items()},
        "met safe (low)": low,
        "met safe (high)": high,
    }
    assert_table(safe().regions.drop(columns="margin"), columns)
    assert_allclose(-safe().outcome.taxes, policies["safe"].subsidies, atol=1e-6)


def test_the_margins_bring_a_prediction_bound_to_each_floor():
    slack, margins = slack_under("safe", 1, SEARCHES), safe().regions["margin"].to_numpy()
    spread = slack.std(axis=0, ddof=1)
    bound = slack.mean(axis=0) - stats.t.ppf(0.9, SEARCHES - 1) * spread * np.sqrt(1 + 1 / SEARCHES)
    # A floor holds above minus a half, and matches are whole, so the search ends within one of that.
    assert margins.min() >= 0 and margins.max() > 0 and bound.min() > -1
    assert bound[margins > 0].max() < 0.5


def test_a_search_that_is_within_its_noise_adds_just_what_the_bound_lacks():
    slack = slack_under("OS", 1, 6)
    spread = slack.std(axis=0, ddof=1)
    lacking = stats.t.ppf(0.8, 5) * spread * np.sqrt(7 / 6) - slack.mean(axis=0) - 0.5
    assert lacking.max() > 0 and (lacking < 3 * spread / np.sqrt(6)).all()
    options = {"probability": 0.8, "replications": 6, "checks": 1, "seed": SEED, "progress": False}
    margins = rm.safe_subsidies(comparison_for(SAFE_GOAL), **options).regions["margin"]
    assert_allclose(margins, lacking.clip(0), atol=1e-6)
