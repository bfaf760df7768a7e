"""Every number that a market's brief states, against a market solved without the library."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import regmatch_lib as rm
from regmatch_lib.briefs._words import Terms
from tests.display.by_hand import FLOOR, FREE, SEATS, SURPLUS, least, lost, market, solved

UNIT = "units of surplus"
BOTH, BEST = rm.Quotas({"north": 18}, {"city": 60}), solved(floor=18, cap=60)


@cache
def answer():
    return rm.brief(market(), BOTH)


def assert_columns(evidence, expected):
    assert list(evidence.table) == list(expected)
    for name, values in expected.items():
        stated = evidence.table[name].replace("", "nan").astype(float).tolist()
        # People are whole, and sums have three digits.
        tolerance = {"abs": 0.5} if "atches" in name or "placed" in name else {"rel": 0.005, "abs": 1e-6}
        assert stated == approx(list(values), nan_ok=True, **tolerance)


def loss_with(applicants):
    """The same market and quotas with another number of applicants."""

    def welfare(floor, cap):
        def matches(idle):
            pull = idle * np.exp(SURPLUS)
            return np.clip((np.sqrt(pull**2 + 4 * pull * SEATS) - pull) / 2, [0, floor], [cap, 50])

        idle = brentq(lambda idle: idle + matches(idle).sum() - applicants, 0, applicants, xtol=1e-13)
        made = matches(idle)
        shares = np.append(made, idle) / applicants, made / SEATS, 1 - made / SEATS
        sizes = applicants, SEATS, SEATS
        return made @ SURPLUS - sum(np.sum(size * one * np.log(one)) for size, one in zip(sizes, shares))

    return welfare(0, 80) - welfare(18, 60)


def test_the_taxes_and_what_they_cost():
    (tax, subsidy), loss, points = np.abs(BEST.taxes), lost(BEST), answer().points
    assert answer().headline.endswith(f"the least loss of welfare: {loss:.3g} {UNIT}.")
    assert points["What to do"] == (
        "Pay a subsidy on each match where numbers must be brought up to a floor (a minimum) and "
        "levy a tax on each match where numbers must be brought down to a cap (a maximum)."
    )
    assert points["Where"] == (
        f"The subsidy per match is {subsidy:.3g} {UNIT} in north. "
        f"The tax per match is {tax:.3g} {UNIT} in city."
    )
    assert points["What it costs"] == (
        f"Subsidies cost {18 * subsidy:.3g} {UNIT} in all, or {subsidy:.3g} a match. "
        f"Taxes raise {60 * tax:.3g} {UNIT} in all, or {tax:.3g} a match. What one pays another receives, "
        f"so society as a whole loses {loss:.3g}, or {loss / 100:.3g} per applicant."
    )
    assert answer()._picture.title == "Subsidy (+) or tax (−) per match"
    assert answer()._picture.values.tolist() == approx([-tax, subsidy])


def test_who_gains_and_who_moves():
    city, north = BEST.matches - FREE.matches
    assert answer().points["Who gains and loses"] == (
        f"Applicants lose {FREE.applicants - BEST.applicants:.3g} {UNIT}, "
        f"programs lose {FREE.programs - BEST.programs:.3g} {UNIT}, "
        f"and taxpayers gain {BEST.revenue:.3g} {UNIT}. "
        f"The number of applicants rises in north ({north:+.1f}), and falls in city ({city:+.1f})."
    )


def test_how_sure_we_are_and_what_would_overturn_it():
    assert loss_with(100) == approx(lost(BEST))
    assert (
        answer()
        .points["How sure we are"]
        .endswith(
            f"With 5% fewer applicants the loss is {loss_with(95):.3g}, "
            f"and with 5% more applicants the loss is {loss_with(105):.3g}."
        )
    )
    gap = (FREE.matches[0] - 60) + (18 - FREE.matches[1])
    assert answer().points["What would overturn it"] == (
        f"Left alone, the market misses the quotas by {gap:.0f} matches in all. "
        f"If putting each one right is worth less than {lost(BEST) / gap:.3g} {UNIT} to the public, "
        "do nothing."
    )


def test_the_tables_by_region():
    regions = {
        "Seats": SEATS,
        "Floor": [np.nan, 18],
        "Cap": [60, np.nan],
        "Matches with no regulation": FREE.matches,
        "Matches with optimal taxes": BEST.matches,
        f"Tax per match ({UNIT})": BEST.taxes,
    }
    assert_columns(answer().evidence["regions"], regions)

    def parts(one):
        """Applicants count where they match, and the unmatched come last."""
        applicants = one.applicants / 100 * np.append(one.matches, one.idle)
        programs = SEATS * np.log(SEATS / (SEATS - one.matches))
        return np.array([applicants, [*programs, 0], [*one.taxes * one.matches, 0]])

    change = parts(BEST) - parts(FREE)
    headings = "Applicants", "Programs", "Taxpayers", "All three"
    assert_columns(answer().evidence["welfare"], dict(zip(headings, [*change, change.sum(axis=0)])))


def test_rivals_stand_beside_the_best_policy():
    best, cut, capped = solved(floor=18), least("city"), least("cap")
    rivals = {
        "Seat cuts": rm.reduced_seats(market(), FLOOR, "city"),
        "Regional caps": rm.regional_caps(market(), FLOOR, "city"),
    }
    evidence, rows = rm.brief(market(), FLOOR, rivals).evidence["policies"], (FREE, best, cut, capped)
    columns = {
        "Applicants placed": [100 - one.idle for one in rows],
        "Quotas missed": [1, 0, 0, 0],
        f"Welfare lost ({UNIT})": map(lost, rows),
        f"Taxes less subsidies ({UNIT})": [one.revenue for one in rows],
    }
    assert_columns(evidence, columns)
    assert evidence.finding.endswith(
        f"lose {lost(capped):.3g} to {lost(cut):.3g} {UNIT}, where the best one loses {lost(best):.3g}."
    )


@pytest.mark.parametrize(
    ("floor", "cap", "nearest", "room"),
    [
        (10, 79, "floor of 10 on north. It would be missed if matches there fell", FREE.matches[1] - 10),
        (1, 72, "cap of 72 on city. It would be missed if matches there rose", 72 - FREE.matches[0]),
    ],
)
def test_a_market_that_needs_no_tax_is_told_its_nearest_quota(floor, cap, nearest, room):
    points = rm.brief(market(), rm.Quotas({"north": floor}, {"city": cap})).points
    assert points["What would overturn it"] == f"The nearest quota is the {nearest} by more than {room:.1f}."
    assert f"places {100 - FREE.idle:.0f}% of its applicants" in points["What to do"]


def test_among_many_places_the_largest_are_named():
    terms, values = (
        Terms.of(pd.Index(list("abcde")), 100, "coins"),
        pd.Series([2, -1, 7, -5, 3], list("abcde")),
    )
    assert terms.moves(values) == (
        "The number of applicants rises in 3 regions, most in c (+7), and falls in 2, most in d (-5)."
    )
    assert terms.largest(values.abs()) == "7 coins in c, 5 in d, 3 in e and at most 3 in 2 others"
