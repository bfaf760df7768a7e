import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm

SURPLUS = pd.DataFrame([[3, 1, 0.5], [2, 2, -np.inf], [1, 0, 1]], ["a", "b", "none"], ["x", "y", "z"])
MARKET = rm.Market(SURPLUS, [20, 15, 0], [14, 9, 12], ["city", "city", "hills"])


def utilities(people, outcome):
    """Both sides' gains over their outside options, as applicants-by-seats tables."""
    types, programs = people.applicants["type"], people.seats["program"]
    wants = outcome.U.loc[types, programs].to_numpy() + people.applicant_shocks[programs].to_numpy()
    needs = outcome.V.loc[types, programs].to_numpy() + people.seat_shocks[types].to_numpy().T
    return wants - people.applicants[["outside"]].to_numpy(), needs - people.seats["outside"].to_numpy()


def test_the_seed_fixes_the_draws():
    first, again, other = (rm.draw_individuals(MARKET, seed=seed) for seed in (1, 1, 2))
    assert first.applicant_shocks.equals(again.applicant_shocks) and first.seats.equals(again.seats)
    assert not first.seat_shocks.equals(other.seat_shocks)
    assert "35 applicants of 3 types and 35 seats" in repr(first)
    sequence = np.random.SeedSequence(1)
    for _ in range(2):
        assert rm.draw_individuals(MARKET, seed=sequence).seats.equals(first.seats)


@pytest.mark.parametrize(
    "shocks", [rm.Logit(applicant_scale=[0.5, 2, 1], program_scale=1.5), rm.NestedLogit([0.3, 1.0], scale=2)]
)
def test_drawn_people_choose_as_the_equilibrium_says(shocks):
    market = MARKET.replace(applicants=[40_000, 30_000, 0], seats=[30_000] * 3, shocks=shocks)
    outcome, people = rm.equilibrium(market), rm.draw_individuals(market)
    for table, tastes, group, systematic, matches, expected in [
        (
            people.applicants,
            people.applicant_shocks,
            "type",
            outcome.U,
            outcome.matches,
            outcome.applicant_utility,
        ),
        (
            people.seats,
            people.seat_shocks,
            "program",
            outcome.V.T,
            outcome.matches.T,
            outcome.program_utility,
        ),
    ]:
        values = (tastes + systematic.loc[table[group]].to_numpy()).assign(outside=table["outside"])
        for name, rows in values.groupby(table[group]):
            chosen = np.bincount(rows.to_numpy().argmax(axis=1), minlength=4)[:-1]
            assert chosen == pytest.approx(matches.loc[name].to_numpy(), abs=350)
            assert rows.max(axis=1).mean() == pytest.approx(expected[name], abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_quick_route_is_deferred_acceptance_on_the_utilities(seed):
    people, outcome = rm.draw_individuals(MARKET, seed=seed), rm.equilibrium(MARKET, {"city": 0.5})
    result = people.deferred_acceptance(outcome)
    assert result.assignment == rm.deferred_acceptance(*people.rank_lists(outcome)).assignment
    wants, needs = utilities(people, outcome)
    # Lower numbers win ties.
    nudge = 1e-9 * np.arange(35)
    scores = np.where(wants > 0, wants - nudge, np.nan), np.where(needs > 0, needs - nudge[:, None], np.nan)
    assert result.assignment == rm.deferred_acceptance(*scores, 1).assignment


@pytest.mark.parametrize("seed", range(5))
def test_flexible_route_treats_seats_as_programs_and_can_scan_caps(seed):
    people, outcome = rm.draw_individuals(MARKET, seed=seed), rm.equilibrium(MARKET)
    targets = pd.Series({"x": 4, "y": 1, "z": 0})
    beyond = people.seats.groupby("program").cumcount() - targets[people.seats["program"]].to_numpy()
    falling = [np.array([cap, cap // 4]) for cap in (23, 14, 9, 5)]
    for caps, scanned in zip(falling, people._lists(outcome).flexible(falling, targets.to_numpy())):
        result = people.flexible_deferred_acceptance(outcome, caps, targets)
        expected = rm.flexible_deferred_acceptance(
            *people.rank_lists(outcome),
            people.seats["region"],
            caps,
            (beyond < 0).astype(int),
            order=beyond.sort_values(kind="stable").index,
        )
        assert result.assignment == expected.assignment == people._valued(scanned, outcome).assignment
    assert result.regional_matches["city"] == 5


def test_welfare_is_the_surplus_of_the_matches_plus_everybody_elses_outside_option():
    fewer = rm.Market(SURPLUS.iloc[::-1, ::-1], MARKET.applicants, {"x": 3, "y": 9, "z": 12}, MARKET.regions)
    people, outcome = rm.draw_individuals(MARKET), rm.equilibrium(fewer, {"hills": -1.0})
    result = people.deferred_acceptance(outcome)
    closed = set(range(3, 14))
    assert not closed & set(result.assignment.values())
    assert closed & set(people.deferred_acceptance(rm.equilibrium(MARKET)).assignment.values())
    assert any(people.rank_lists(outcome, seats=MARKET.seats)[1][seat] for seat in closed)
    gains = sum(utilities(people, rm.equilibrium(MARKET)))
    total = people.applicants["outside"].sum() + people.seats["outside"].sum()
    total += sum(gains[pair] for pair in result.assignment.items() if pair[1] is not None)
    assert result.welfare.total == pytest.approx(total)
    assert result.welfare.revenue == -result.regional_matches["hills"] < 0
    assert result.welfare.by_region["applicants"].sum() == pytest.approx(result.applicant_payoffs.sum())
    assert people.value(result.assignment, outcome).welfare == result.welfare


def test_bad_input_is_named():
    people, outcome = rm.draw_individuals(MARKET), rm.equilibrium(MARKET)
    for call, message in [
        (lambda: rm.draw_individuals(MARKET.replace(seats=[1, 0.4, 1])), "'y' is 0.4, but must be a whole"),
        (lambda: rm.draw_individuals(MARKET.replace(seats=[1, 1e12, 1])), "over 4 GB"),
        (
            lambda: people.deferred_acceptance(outcome, seats=[15, 9, 12]),
            "'x' has 15 seats here, but only 14",
        ),
        (lambda: people.deferred_acceptance(MARKET), "outcome is a Market"),
        (lambda: people.value({0: 3, 1: 3}, outcome), "seat 3 to 2 applicants"),
        (lambda: people.value({20: 34}, outcome), "Applicant 20 has seat 34.*cannot match"),
    ]:
        with pytest.raises(rm.InputError, match=message):
            call()


def test_a_seed_may_be_a_generator_or_none():
    def people(seed):
        return rm.draw_individuals(MARKET, seed=seed).applicant_shocks.to_numpy().tolist()

    def lottery(seed):
        tied = dict.fromkeys(range(20), (set(range(20)),))
        return rm.deferred_acceptance(tied, tied, 1, seed=seed).assignment

    for draw in (people, lottery):
        assert draw(np.random.default_rng(3)) == draw(3) != draw(4)
        assert draw(None) != draw(None)
