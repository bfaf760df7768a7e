"""Every number in the rank-list model's tables, worked out again for 60 applicants and six programs.

The drawn lists are written out and matched again, and people are counted one by one.
"""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regmatch_lib as rm
from regmatch_lib.published._draws import draw_lists, seeds_of

REGIONS = ["city", "town", "north", "south", "coast"]
RURAL = REGIONS[2:]
REGION = np.array([0, 0, 1, 2, 3, 4])
INSIDE = np.eye(5)[REGION]  # programs × regions
SEATS, TRUE_SEATS = np.array([9, 6, 7, 14, 12, 9]), np.array([13, 12, 9, 14, 12, 11])
FIRST_CHOICES, MATCHES = np.array([24, 15, 9, 5, 3, 4]), np.array([9, 6, 6, 11, 6, 8])
PROGRAMS = {
    "program": list("ABCDEF"),
    "region": [REGIONS[code] for code in REGION],
    "seats": SEATS,
    "first_choices": FIRST_CHOICES,
    "listed": [45, 37, 27, 19, 13, 15],
    "matches": MATCHES,
}
TYPES = {"type": list("PQRS"), "region": ["north", "city", "south", "city"], "applicants": [14, 20, 11, 15]}
HOME = np.repeat(TYPES["region"], TYPES["applicants"])
SHARE, RATE, SEED, DRAWS = 0.5, 2.5, 1, 5
PLACED, BETTER, WORSE = "applicants placed", "better off than under AC", "worse off than under AC"
BY_SUBSIDY, SUBSIDISED = "better off by the subsidy alone", "matches subsidised"
COUNTS = [PLACED, "placed in rural regions", "placed in urban regions", "first choices won", BETTER, WORSE]

# What is asked, and the floors that it means given the matches under seat cuts.
GOALS = {
    "as under the cuts": (None, lambda capped: capped * [0, 0, 1, 1, 1]),
    "a multiple": (1.04, lambda capped: 1.04 * capped * [0, 0, 1, 1, 1]),
    "named": ({"north": 11.5, "coast": 1}, lambda capped: np.array([0, 0, 11.5, capped[3], 1])),
}
every_goal = pytest.mark.parametrize("goal", GOALS)


@cache
def counts(total=60):
    scaled = {name: np.array(PROGRAMS[name]) * total // 60 for name in ("first_choices", "listed")}
    return rm.PublishedCounts(PROGRAMS | scaled, TYPES, total, urban="city")


@cache
def model(share=SHARE):
    return rm.fit_rank_lists(counts(), home_share=share)


def assert_table(table, columns):
    expected = pd.DataFrame(columns, dtype=float)
    assert list(table.columns) == list(expected.columns)
    if not isinstance(expected.index, pd.RangeIndex):
        assert list(table.index) == list(expected.index)
    assert_allclose(table.to_numpy(float), expected, rtol=1e-6, atol=1e-9)


class People:
    """One draw. `values` is {person: {program: utility}} and `rankings` {program: people}, best first."""

    def __init__(self, seed, subsidies=(0.0,) * 6, fitted=None):
        lists = draw_lists((fitted or model())._tastes, seed, np.array(subsidies))
        pairs = list(zip(lists.code.applicant(lists.bids).tolist(), lists.code.program(lists.bids).tolist()))
        self.values, self.rankings = {}, {program: [] for program in range(6)}
        for at in np.argsort(-lists.values):
            self.values.setdefault(pairs[at][0], {})[pairs[at][1]] = lists.values[at]
        for at in np.argsort(lists.bids):
            self.rankings[pairs[at][1]].append(pairs[at][0])
        self.lists = {person: list(self.values[person]) for person in sorted(self.values)}

    def matched(self, seats):
        return rm.deferred_acceptance(self.lists, self.rankings, seats.tolist()).assignment

    def flexibly_matched(self, caps):
        """A region fills its actual seats, in proportion, and then its programs take turns."""
        left = {person: list(programs) for person, programs in self.lists.items()}
        while True:
            claims = []
            for program, ranking in self.rankings.items():
                asking = [person for person in ranking if left[person][:1] == [program]]
                for seat, person in enumerate(asking):
                    turn = (
                        (seat + 0.5) / SEATS[program] if seat < SEATS[program] else 1 + seat - SEATS[program]
                    )
                    claims.append((turn, program, seat, person))
            room, refused = list(caps), []
            for _, program, seat, person in sorted(claims):
                if seat < TRUE_SEATS[program] and room[REGION[program]] > 0:
                    room[REGION[program]] -= 1
                else:
                    refused.append(person)
            if not refused:
                return {person: next(iter(programs), None) for person, programs in left.items()}
            for person in refused:
                del left[person][0]

    def worth(self, assignment):
        return np.array([self.values[person].get(assignment[person], -np.inf) for person in range(60)])


def by_program(assignment):
    taken = Counter(assignment.values())
    return np.array([taken[program] for program in range(6)])


# ---- RankListModel


def test_the_fit_gives_the_first_choices_and_the_home_share():
    """A logit in distance, with 20 km within a region and 200 between, balanced to the first choices."""
    at_home = np.equal.outer(TYPES["region"], PROGRAMS["region"])
    choices = np.where(at_home, 21.0, 201.0) ** model().distance_effect
    for _ in range(200):
        choices *= FIRST_CHOICES / choices.sum(axis=0)
        choices *= (TYPES["applicants"] / choices.sum(axis=1))[:, None]
    assert [choices[at_home].sum() / 60, model().home_share] == pytest.approx([SHARE] * 2, abs=1e-5)
    assert_allclose(model().first_choices, FIRST_CHOICES, rtol=1e-6)
    assert model().list_length == pytest.approx(156 / 60)
    assert model().applicants.tolist() == TYPES["applicants"]


@cache
def crowd():
    return People(SEED, fitted=rm.fit_rank_lists(counts(12_000), home_share=SHARE))


def test_a_crowd_lists_as_the_counts_say():
    first = np.array([programs[0] for programs in crowd().lists.values()])
    assert_allclose(np.bincount(first) / 200, FIRST_CHOICES, atol=0.8)
    assert np.mean(np.array(REGIONS)[REGION[first]] == HOME.repeat(200)) == pytest.approx(SHARE, abs=0.015)
    listed = np.array([len(ranking) for ranking in crowd().rankings.values()]) / 200
    assert listed.sum() == pytest.approx(156, abs=2)
    assert_allclose(listed, PROGRAMS["listed"], atol=2)


def test_programs_rank_by_a_shared_score_and_their_own_taste_half_and_half():
    scores = {
        program: pd.Series(stats.norm.ppf((np.arange(len(ranking)) + 0.5) / len(ranking)), ranking)
        for program, ranking in crowd().rankings.items()
    }
    assert pd.DataFrame(scores).corr().loc[0, 1:].mean() == pytest.approx(0.5, abs=0.03)


def test_a_subsidy_adds_to_the_same_tastes():
    subsidies = (0.0, -0.3, 0.0, 0.8, 0.0, 0.2)
    before, after = People(SEED), People(SEED, subsidies)
    assert before.lists != after.lists
    for person, values in after.values.items():
        raised = {program: value + subsidies[program] for program, value in before.values[person].items()}
        assert len(values) == len(raised)
        for program, value in raised.items():
            assert (
                values[program] == pytest.approx(value) if program in values else value < min(values.values())
            )


# ---- RankListPrediction


def predicted(seats=SEATS, subsidies=(0.0,) * 6):
    return np.array([by_program(People(seed, subsidies).matched(seats)) for seed in seeds_of(SEED, DRAWS)])


def with_interval(draws, seats, level):
    scale = draws.std(axis=0, ddof=1) * np.sqrt(1 + 1 / DRAWS)
    mean, reach = draws.mean(axis=0), scale * stats.t.interval(level, DRAWS - 1)[1]
    low, high = np.maximum(mean - reach, 0), np.minimum(mean + reach, seats)
    return {"seats": seats, "predicted": mean, "low": low, "high": high}


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_prediction_beside_the_observed_and_the_naive_rule(level):
    prediction, draws = model().predict(replications=DRAWS, seed=SEED, level=level), predicted()
    assert np.array_equal(prediction.draws, draws)
    assert_allclose(prediction.program_matches, draws.mean(axis=0))
    assert_allclose(prediction.regional_matches, draws.mean(axis=0) @ INSIDE)

    # First choices fill 34 seats, and leave 23 vacant.
    naive = np.array([9, 6, 7, 5, 3, 4]) + (draws.sum() / DRAWS - 34) / 23 * np.array([0, 0, 0, 9, 9, 5])
    known = {"observed": MATCHES, "naive rule": naive}
    assert_table(prediction.programs.drop(columns="region"), with_interval(draws, SEATS, level) | known)
    regions = with_interval(draws @ INSIDE, SEATS @ INSIDE, level) | {k: v @ INSIDE for k, v in known.items()}
    assert_table(prediction.regions, regions)

    def errors(matches):
        return [np.abs((matches - MATCHES) @ INSIDE).sum() / 5, np.abs(matches - MATCHES).sum() / 6]

    inside = (regions["low"] <= regions["observed"]) & (regions["observed"] <= regions["high"])
    totals = np.array([draws.sum(), np.sum(draws == SEATS), np.sum(draws == 0)]) / DRAWS
    columns = {
        "predicted": [*totals, *errors(draws.mean(axis=0)), 20 * inside.sum()],
        "observed": [46, 2, 0, np.nan, np.nan, np.nan],
        "naive rule": [totals[0], 3, 0, *errors(naive), np.nan],
    }
    assert_table(prediction.check, columns)
    assert list(prediction.check.index) == [
        *["matches", "full programs", "empty programs", "mean error by region", "mean error by program"],
        f"regions inside their {level:.0%} interval (%)",
    ]


@pytest.mark.parametrize(
    ("change", "seats", "subsidies"),
    [
        ({"seats": {"A": 20, "D": 0}}, [20, 6, 7, 0, 12, 9], [0] * 6),
        (
            {"subsidies": {"city": -0.5, "south": 1}, "program_subsidies": {"B": -1, "E": 0.5}},
            SEATS,
            [-0.5, -1.5, 0, 0, 1.5, 0],
        ),
    ],
)
def test_a_prediction_under_other_seats_or_subsidies(change, seats, subsidies):
    prediction = model().predict(**change, replications=DRAWS, seed=SEED)
    draws = predicted(np.array(seats), np.array(subsidies, float))
    assert_table(prediction.programs.drop(columns="region"), with_interval(draws, np.array(seats), 0.95))
    assert prediction.check is None


def test_a_closed_program_is_neither_full_nor_empty():
    few = {
        "seats": [30, 20, 0, 14, 12, 1],
        "first_choices": [35, 24, 0, 1, 0, 0],
        "matches": [30, 20, 0, 0, 0, 1],
    }
    published = rm.PublishedCounts(PROGRAMS | few | {"listed": [45, 37, 0, 1, 1, 1]}, TYPES)
    prediction = rm.fit_rank_lists(published, distance_effect=-0.2).predict(replications=DRAWS, seed=SEED)
    draws = prediction.draws.drop(columns="C").to_numpy()
    expected = np.array([np.sum(draws == [30, 20, 14, 12, 1]), np.sum(draws == 0)]) / DRAWS
    check = prediction.check.loc[["full programs", "empty programs"]]
    assert_table(check[["predicted", "observed"]], {"predicted": expected, "observed": [3, 2]})


# ---- RankListComparison


def compared(floors=None, true_seats=TRUE_SEATS, rural=RURAL, share=SHARE, **money):
    asked = {"true_seats": true_seats.tolist(), "rural": rural, "floors": floors}
    return model(share).compare_policies(**asked, **money, replications=DRAWS, seed=SEED, progress=False)


def caps_at(cut):
    thousandths = 1000 - round(1000 * cut)
    return [25 * thousandths // 1000, 9 * thousandths // 1000, np.inf, np.inf, np.inf]


class Recount:
    """The four policies again, at the subsidies and the cut that the library found."""

    def __init__(self, goal):
        self.result = result = compared(GOALS[goal][0], money_per_util=RATE, unit="dollars")
        self.subsidies = np.array([0, 0, *result.subsidies])
        self.people = people = [People(seed) for seed in seeds_of(SEED, DRAWS)]
        paid = [People(seed, self.subsidies[REGION]) for seed in seeds_of(SEED, DRAWS)]
        self.policies = {
            "AC": [(one, one.matched(SEATS)) for one in people],
            "NC": [(one, one.matched(TRUE_SEATS)) for one in people],
            "OS": [(one, one.matched(TRUE_SEATS)) for one in paid],
            "FDA": [(one, one.flexibly_matched(caps_at(result.cut))) for one in people],
        }
        self.matches = {
            name: np.array([by_program(assignment) for _, assignment in draws]) @ INSIDE
            for name, draws in self.policies.items()
        }
        self.floors_by_draw = np.array([GOALS[goal][1](capped) for capped in self.matches["AC"]])
        self.floors = self.floors_by_draw.mean(axis=0)
        self.tables = {
            name: pd.DataFrame([self.row(name, at) for at in range(DRAWS)]) for name in self.policies
        }

    def change(self, name, at):
        """1 for each person who is better off than under AC, and −1 for each who is worse off."""
        new, old = (People.worth(*self.policies[one][at]) for one in (name, "AC"))
        return (new > old + 1e-12).astype(int) - (new < old - 1e-12)

    def row(self, name, at):
        (people, assignment), capped = self.policies[name][at], self.policies["AC"][at][1]
        matches, change = self.matches[name][at], self.change(name, at)
        first = sum(assignment[person] == programs[0] for person, programs in people.lists.items())
        paid = [
            self.subsidies[REGION[one]] for one in assignment.values() if one is not None and name == "OS"
        ]
        paid = [subsidy for subsidy in paid if subsidy > 0]
        counted = [matches.sum(), matches[2:].sum(), matches[0], first, sum(change > 0), sum(change < 0)]
        return dict(zip(COUNTS, counted)) | {
            BY_SUBSIDY: sum(assignment[person] == capped[person] for person in np.flatnonzero(change > 0)),
            SUBSIDISED: len(paid),
            "subsidy per match (utility)": np.mean(paid or 0),
            "subsidy per match (dollars)": RATE * np.mean(paid or 0),
            "subsidy bill (utility)": sum(paid),
            "subsidy bill (dollars)": RATE * sum(paid),
            "cut in non-rural caps (%)": 100 * self.result.cut * (name == "FDA"),
        }

    def short(self, matches):
        return np.mean(matches, axis=0) < self.floors - 1e-9

    def short_at_a_smaller_cut(self):
        caps = caps_at(self.result.cut - 0.001)
        return self.short([by_program(one.flexibly_matched(caps)) @ INSIDE for one in self.people])

    def with_search_error(self, name):
        """A draw that lacks a share of what a policy brings its binding regions asks for that share more."""
        table = self.tables[name]
        if name in ("AC", "NC"):
            return table
        binding = self.subsidies > 0 if name == "OS" else self.short_at_a_smaller_cut()
        brought = (self.matches[name] - self.matches["NC"])[:, binding].sum() / DRAWS
        lacking = (self.floors_by_draw - self.matches[name])[:, binding].sum(axis=1)
        effect = table.mean() - self.tables["NC"].mean()
        # A larger subsidy goes to the same people.
        effect[[BETTER, BY_SUBSIDY, SUBSIDISED]] = effect[BETTER] - effect[BY_SUBSIDY], 0, 0
        return table + np.outer(lacking / brought, effect)


recount = cache(Recount)


def margin(values):
    """Half the width of the 95% interval of the mean of each column."""
    return stats.t.ppf(0.975, DRAWS - 1) * values.std(ddof=1) / np.sqrt(DRAWS)


@every_goal
def test_the_subsidies_and_the_cut_are_the_least_that_meet_the_floors(goal):
    again = recount(goal)
    assert not again.short(again.matches["OS"]).any() and not again.short(again.matches["FDA"]).any()
    assert again.short_at_a_smaller_cut().any()
    beyond = again.matches["OS"].mean(axis=0) - again.floors
    assert again.subsidies.min() == 0 and beyond[again.subsidies > 0].max() <= 2 / DRAWS + 1e-9


@every_goal
def test_the_table_of_policies(goal):
    again, columns = recount(goal), {}
    assert pd.concat(again.tables)[[BETTER, WORSE, BY_SUBSIDY]].any().all()
    for name, table in again.tables.items():
        assert_table(again.result.replications.loc[name], table)
        columns[name] = {**table.mean(), "floors missed": again.short(again.matches[name]).sum()}
    assert_table(again.result.table, columns)
    assert any("harder goal" in note for note in again.result.notes) == (columns["AC"]["floors missed"] > 0)


@every_goal
def test_margins_and_gains_are_95_per_cent_intervals(goal):
    again = recount(goal)
    spread = {name: again.with_search_error(name) for name in again.tables}
    assert_table(again.result.margins.drop("floors missed"), {name: margin(spread[name]) for name in spread})
    for name in ("NC", "OS", "FDA"):
        gain = (again.tables[name] - again.tables["AC"])[COUNTS].mean()
        reach = margin((spread[name] - spread["AC"])[COUNTS])
        low = np.maximum(gain - reach, [-np.inf] * 4 + [0, 0])
        assert_table(again.result.gains.loc[name], {"estimate": gain, "low": low, "high": gain + reach})


@every_goal
def test_the_tables_by_region_and_by_home(goal):
    again, result = recount(goal), recount(goal).result
    columns = {
        "actual seats": [15, 7, 14, 12, 9],
        "true seats": [25, 9, 14, 12, 11],
        "floor": [np.nan, np.nan, *again.floors[2:]],
        **{f"matches {name}": matches.mean(axis=0) for name, matches in again.matches.items()},
        "subsidy (utility)": again.subsidies,
        "subsidy (dollars)": RATE * again.subsidies,
        "cap FDA": [*caps_at(result.cut)[:2], np.nan, np.nan, np.nan],
    }
    assert_table(result.regions, columns)
    assert result.floors.to_dict() == pytest.approx(dict(zip(RURAL, again.floors[2:])))
    assert (list(result.regions.index), list(result.rural), list(result.urban)) == (REGIONS, RURAL, ["city"])

    people = {"applicants": np.ones(60)}
    for name in ("NC", "OS", "FDA"):
        change = np.array([again.change(name, at) for at in range(DRAWS)])
        people |= {f"better off {name}": (change > 0).mean(0), f"worse off {name}": (change < 0).mean(0)}
    assert_table(result.applicants, pd.DataFrame(people).groupby(HOME, sort=False).sum())


@every_goal
def test_both_models_answer_the_same_question(goal):
    result = recount(goal).result
    km = np.where(np.equal.outer(TYPES["region"], PROGRAMS["region"]), 20, 200)
    known = km, TYPES["applicants"], SEATS, MATCHES, PROGRAMS["region"]
    market = rm.calibrate_market(*known, home_share=SHARE, applicant_regions=TYPES["region"])
    asked = {"rural": RURAL, "urban": "city", "floors": GOALS[goal][0]}
    theirs = rm.compare_policies(market, TRUE_SEATS, **asked, money_per_util=RATE, unit="dollars")
    assert_table(result.wages_adjust.table, theirs.table)
    assert (list(result.wages_adjust.rural), list(result.wages_adjust.urban)) == (RURAL, ["city"])

    rows = [*COUNTS[:3], "subsidy per match (utility)", "floors missed"]
    fixed = result.table.loc[rows]
    adjust = pd.DataFrame(index=rows)
    for name, outcome in theirs.outcomes.items():
        matches, table = outcome.regional_matches, theirs.table[name]
        each, missed = table["subsidy per match (low)"] / RATE, table["floors missed"]
        adjust[name] = [matches.sum(), matches[RURAL].sum(), matches["city"], each, missed]
    for heading, table in {"wages are fixed": fixed, "wages adjust": adjust}.items():
        assert_table(result.both_models[heading].drop("placed beyond AC"), table)
        beyond = table.loc[PLACED] - table.loc[PLACED, "AC"]
        assert_allclose(result.both_models[heading].loc["placed beyond AC"], beyond, atol=1e-6)


# ---- Sensitivity


@pytest.mark.parametrize("flexible", [False, True])
def test_each_row_of_the_sensitivity_is_the_comparison_that_it_names(flexible):
    least_filled = ["south", "north", "town", "coast"]  # 6 of 12, 11 of 14, 6 of 7 and 8 of 9
    asked = {"true_seats": TRUE_SEATS, "rural": least_filled[:2], "floors": 0.95}
    cases = {
        "as assumed": {},
        "half the seats restored": {"true_seats": np.array([11, 9, 8, 14, 12, 10])},
        "twice the seats restored": {"true_seats": np.array([17, 18, 11, 14, 12, 13])},
        "home share 44%": {"share": SHARE - 0.06},
        "home share 56%": {"share": SHARE + 0.06},
        "the 1 least filled are rural": {"rural": least_filled[:1]},
        "the 3 least filled are rural": {"rural": least_filled[:3]},
    }
    options = {"flexible": flexible, "replications": DRAWS, "seed": SEED, "progress": False}
    table, rows = counts().sensitivity(home_share=SHARE, **asked, **options), {}
    for name, change in cases.items():
        both = compared(**asked | change).both_models
        rows[name] = {}
        for heading, policies in {
            "wages are fixed": ["NC", "OS"] + ["FDA"] * flexible,
            "wages adjust": ["NC", "OS"],
        }.items():
            placed = both[heading].loc[PLACED]
            rows[name] |= {(heading, f"placed: {one} − AC"): placed[one] - placed["AC"] for one in policies}
            rows[name][heading, "subsidy (utility)"] = both.loc[
                "subsidy per match (utility)", (heading, "OS")
            ]
    assert_table(table.T, rows)
