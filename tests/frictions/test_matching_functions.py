import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from regmatch_lib import MatchingFunction as Function
from regmatch_lib.frictions import _solver
from tests.frictions.transfer_cases import ALPHA, APPLICANTS, SEATS, assert_adds_up, random_market

# Each family from (alpha, gamma), beside its formula in the singles a and b.
FAMILIES = {
    "choo_siow": (
        lambda x, y: Function.choo_siow(x + y),
        lambda a, b, x, y: np.exp((x + y) / 2) * np.sqrt(a * b),
    ),
    "leontief": (Function.leontief, lambda a, b, x, y: np.minimum(a * np.exp(x), b * np.exp(y))),
    "cobb_douglas": (
        lambda x, y: Function.cobb_douglas(x, 0.3, 0.7),
        lambda a, b, x, y: np.exp(x) * a**0.3 * b**0.7,
    ),
    "ces": (Function.ces, lambda a, b, x, y: 2 / (np.exp(-x) / a + np.exp(-y) / b)),
    "dagsvik_menzel": (lambda x, y: Function.dagsvik_menzel(x + y), lambda a, b, x, y: np.exp(x + y) * a * b),
}
TRAME = {
    "choo_siow": [[0.86135856, 4.41074132, 0.64133364], [2.68927932, 0.41584630, 4.03220029]],
    "leontief": [[0.80062520, 4.46981733, 0.54735787], [2.93773136, 0.44705754, 3.65074782]],
    "cobb_douglas": [[0.87178114, 4.43353911, 0.65696722], [2.68759720, 0.41274001, 4.07855714]],
    "ces": [[0.84987611, 4.41565944, 0.61389740], [2.75266001, 0.42941148, 3.91633383]],
}
each_family = pytest.mark.parametrize("name", FAMILIES)


def solve(name, alpha, gamma, applicants, seats):
    return rm.matching_equilibrium(FAMILIES[name][0](alpha, gamma), applicants, seats)


@pytest.mark.parametrize("name", TRAME)
def test_agrees_with_trame(name):
    assert_allclose(solve(name, ALPHA, ALPHA, APPLICANTS, SEATS).matches, TRAME[name], atol=2e-8)


@each_family
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (7, 3), (4, 6)])
def test_matches_follow_the_formula_and_a_users_copy_of_it(name, shape):
    alpha, gamma, applicants, seats = random_market(1, *shape)
    outcome, formula = solve(name, alpha, gamma, applicants, seats), FAMILIES[name][1]
    assert_adds_up(outcome, applicants, seats)
    singles = outcome.unmatched.to_numpy()[:, None], outcome.vacant.to_numpy()
    assert_allclose(outcome.matches, formula(*singles, alpha, gamma), rtol=1e-11)
    own = rm.matching_equilibrium(Function.custom(formula, x=alpha, y=gamma), applicants, seats)
    assert_allclose(own.matches, outcome.matches, rtol=1e-9)


def test_choo_siow_is_the_core_equilibrium():
    alpha, gamma, applicants, seats = random_market(2)
    ours, core = (
        solve("choo_siow", alpha, gamma, applicants, seats),
        rm.equilibrium(rm.Market(alpha + gamma, applicants, seats)),
    )
    assert_allclose(ours.matches, core.matches, rtol=1e-8)
    assert_allclose(ours.applicant_utility, core.applicant_utility, rtol=1e-8)


def test_ces_runs_from_leontief_to_choo_siow():
    alpha, gamma, *masses = random_market(3)
    for transferability, limit in ((1e-8, "leontief"), (1e9, "choo_siow")):
        outcome = rm.matching_equilibrium(Function.ces(alpha, gamma, transferability), *masses)
        assert_allclose(outcome.matches, solve(limit, alpha, gamma, *masses).matches, rtol=1e-6)


@pytest.mark.parametrize("transferability", [0.02, 0.5, 10, 11])
@pytest.mark.parametrize("level", [0, 100])
def test_ces_is_the_matching_function_of_exponential_transfers(transferability, level):
    alpha, gamma, *masses = random_market(3)
    parameters = alpha + level, gamma + level, transferability
    ours = rm.matching_equilibrium(Function.ces(*parameters), *masses)
    bargained = rm.wage_equilibrium(rm.Frontier.exponential(*parameters), *masses)
    assert_allclose(ours.matches, bargained.matches, rtol=1e-9)
    assert_allclose(ours.applicant_utility, bargained.applicant_utility, rtol=1e-9)


def test_cobb_douglas_powers_may_vary_by_pair():
    alpha, gamma, applicants, seats = random_market(4)
    power = 1 / (1 + np.exp(gamma))
    outcome = rm.matching_equilibrium(Function.cobb_douglas(alpha, power, 0.9), applicants, seats)
    a, b = outcome.unmatched.to_numpy()[:, None], outcome.vacant.to_numpy()
    assert_allclose(outcome.matches, np.exp(alpha) * a**power * b**0.9)
    assert_adds_up(outcome, applicants, seats)


@each_family
@pytest.mark.parametrize("size", [1, 30, 3000])
@pytest.mark.parametrize("seed", range(2))
def test_large_utilities_and_masses_of_every_size(name, size, seed):
    alpha, gamma, applicants, seats = random_market(seed)
    applicants, seats = applicants**15, seats**15
    assert_adds_up(solve(name, size * alpha, size * gamma, applicants, seats), applicants, seats, 1e-9)


@each_family
def test_huge_surplus_fills_the_short_side_and_the_diagonal(name):
    assert_allclose(solve(name, np.array([[20]]), 20, [2], [1]).matches, [[1]], rtol=1e-8)
    half = 500 * np.array([[2, 1], [1, 2]])
    assert_allclose(solve(name, half, half, [1, 1], [1, 1]).matches, np.eye(2), atol=1e-10)


@pytest.mark.parametrize(("name", "each"), [("choo_siow", 750), ("leontief", 500), ("ces", 500 + np.log(2))])
def test_utilities_are_exact_when_singles_underflow(name, each):
    # With equal masses both sides have equally many singles, however few.
    outcome = solve(name, np.array([[1000.0]]), 500, [0.3], [0.1 + 0.2])
    assert_allclose([outcome.applicant_utility[0], outcome.program_utility[0]], each, rtol=1e-11)


def test_a_closed_group_inside_a_larger_market_is_balanced_by_its_outside_matches():
    surplus = np.array([[400, 300], [-np.inf, 0]])
    outcome = rm.matching_equilibrium(Function.choo_siow(surplus), [1, 1], [1, 1])
    # The first program's vacancies equal the first type's matches with the second, which is half full.
    u, v = outcome.applicant_utility[0], outcome.program_utility[0]
    assert_allclose([u + v, -v], [400, (300 - u - np.log(2)) / 2], rtol=1e-10)


def test_a_wide_market_with_almost_no_singles_has_as_many_on_each_side():
    alpha, gamma, applicants, seats = random_market(7, 8, 400)
    applicants *= seats.sum() / applicants.sum()
    outcome = solve("ces", alpha + 40, gamma + 40, applicants, seats)
    assert_adds_up(outcome, applicants, seats)
    assert outcome.unmatched.sum() < 1e-15
    assert_allclose(outcome.unmatched.sum(), outcome.vacant.sum(), rtol=1e-9)


def test_one_person_a_type_under_leontief_gives_a_stable_marriage_with_balanced_singles():
    alpha, gamma = 1000 * np.random.default_rng(1).uniform(1, 3, (2, 8, 8))
    outcome = solve("leontief", alpha, gamma, np.ones(8), np.ones(8))
    married = outcome.matches.to_numpy().round()
    assert_allclose(outcome.matches, married, atol=1e-2)
    assert not (
        (alpha > (married * alpha).sum(axis=1)[:, None]) & (gamma > (married * gamma).sum(axis=0))
    ).any()
    log_singles = [
        np.logaddexp.reduce(-side) for side in (outcome.applicant_utility, outcome.program_utility)
    ]
    assert log_singles[0] == pytest.approx(log_singles[1], abs=1e-8)


@each_family
def test_empty_types_and_forbidden_pairs(name):
    alpha, gamma, applicants, seats = random_market(5)
    alpha[0, 1] = gamma[0, 1] = alpha[:, 2] = -np.inf
    applicants[3] = seats[5] = 0
    outcome = solve(name, alpha, gamma, applicants, seats)
    smaller = solve(name, alpha[:3, :5], gamma[:3, :5], applicants[:3], seats[:5])
    assert_allclose(outcome.matches, np.pad(smaller.matches, (0, 1)), rtol=1e-10)
    assert outcome.matches.iloc[0, 1] == outcome.matches[2].sum() == outcome.applicant_utility[3] == 0
    assert_allclose(solve(name, alpha, gamma, 0 * applicants, seats).vacant, seats)


def test_labels_align_and_inputs_are_copied():
    alpha = pd.DataFrame(ALPHA, ["a", "b"], ["p", "q", "r"])
    function = Function.leontief(alpha, alpha.iloc[::-1, ::-1])
    alpha.iloc[0, 0] = 99
    outcome = rm.matching_equilibrium(function, {"b": 7.2, "a": 6}, pd.Series(SEATS, list("pqr"))[::-1])
    assert_allclose(outcome.matches.loc[["a", "b"], list("pqr")], TRAME["leontief"], atol=2e-8)
    assert "Leontief" in repr(outcome) and "<table" in outcome._repr_html_()


def test_a_table_inside_a_users_function_must_be_in_the_markets_order():
    factor = pd.DataFrame(np.exp(ALPHA), ["a", "b"], ["p", "q", "r"])
    function = Function.custom(lambda a, b: factor * np.sqrt(a * b))
    outcome = rm.matching_equilibrium(function, {"a": 6, "b": 7.2}, SEATS)
    assert_allclose(outcome.matches, TRAME["choo_siow"], atol=2e-8)
    with pytest.raises(rm.InputError, match="another order"):
        rm.matching_equilibrium(function, {"b": 7.2, "a": 6}, SEATS)


def test_gravity_keeps_the_odds_ratios_and_leaves_nobody_single():
    alpha, _, applicants, seats = random_market(6)
    seats *= applicants.sum() / seats.sum()
    outcome = rm.matching_equilibrium(Function.gravity(3 * alpha), applicants, seats)
    assert_adds_up(outcome, applicants, seats)
    assert not outcome.unmatched.any() and not outcome.vacant.any()
    u, v = outcome.applicant_utility.to_numpy(), outcome.program_utility.to_numpy()
    assert_allclose(outcome.matches, np.outer(applicants, seats) * np.exp(3 * alpha - u[:, None] - v))
    assert applicants @ u == pytest.approx(seats @ v)


@pytest.mark.parametrize("level", [0, -9000])
def test_gravity_with_huge_differences_is_optimal_transport(level):
    outcome = rm.matching_equilibrium(Function.gravity(np.diag([2000, 1000]) + level), [1, 2], [2, 1])
    assert_allclose(outcome.matches, [[1, 0], [1, 1]], atol=1e-9)


def test_a_users_function_with_a_huge_factor():
    outcome = rm.matching_equilibrium(Function.custom(lambda a, b: np.exp(100) * np.sqrt(a * b)), [2], [1])
    assert outcome.program_utility[0] == pytest.approx(200)


def test_gravity_explains_masses_that_cannot_be_placed():
    with pytest.raises(rm.InputError, match="3 applicants and 2 seats"):
        rm.matching_equilibrium(Function.gravity(0), [1, 2], [1, 1])
    with pytest.raises(rm.InfeasibleError, match="2 applicants of 'a' may take only 1 seats"):
        rm.matching_equilibrium(Function.gravity([[0, -np.inf], [0, 0]]), {"a": 2, "b": 1}, [1, 2])
    with pytest.raises(rm.InfeasibleError, match="of 1 may take only 0"):
        rm.matching_equilibrium(Function.gravity([[0, 0], [-np.inf, -np.inf]]), [2, 1], [1, 2])


def test_real_marriages_come_back_from_their_own_surplus(real_data):
    matches = np.loadtxt(real_data / "choo_siow/marriages_1970.csv", delimiter=",")
    men, women = np.loadtxt(real_data / "choo_siow/available_1970.csv", delimiter=",").T
    with np.errstate(divide="ignore"):
        alpha = np.log(matches / (men - matches.sum(axis=1))[:, None])
        gamma = np.log(matches / (women - matches.sum(axis=0)))
    for name in ("choo_siow", "leontief", "ces"):
        assert_allclose(solve(name, alpha, gamma, men, women).matches, matches, rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Function.choo_siow([[1, np.nan]]), "surplus for applicant type 0 and program 1 is NaN"),
        (lambda: Function.leontief(ALPHA, ALPHA.T), "gamma has 3 rows and 2 columns"),
        (lambda: Function.ces(ALPHA, ALPHA, 0), "transferability is 0, but must be a finite number above"),
        (lambda: Function.cobb_douglas(ALPHA, -1, 1), "applicant_power is -1"),
        (lambda: Function.shimer_smith(1.5, meeting_rate=1, separation_rate=1), "is a probability"),
        (lambda: Function.choo_siow(ALPHA.T), "applicants needs one value for each of the 3"),
        (lambda: Function.choo_siow({"p": 1}), "surplus has one value for each label"),
        (lambda: np.sqrt, "MatchingFunction.custom"),
        (lambda: Function.custom(ALPHA), "Expected a function"),
        (lambda: Function.custom(lambda a, b: a), r"shape \(2, 1\), but must return \(2, 3\)"),
        (lambda: Function.custom(lambda a, b: a / b), "must not fall as singles rise"),
        (lambda: Function.custom(lambda a, b: np.log(a * b / 1e3)), "not a finite number, zero or more"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(rm.InputError, match=message):
        rm.matching_equilibrium(make(), APPLICANTS, SEATS)


def test_a_function_with_no_equilibrium_raises():
    with pytest.raises(rm.ConvergenceError, match="vanish when either side has no singles"):
        rm.matching_equilibrium(Function.custom(lambda a, b: 5 + a * b), [1], [1])


def test_utilities_beyond_double_precision_raise():
    with pytest.raises(rm.ConvergenceError, match="scale=0"):
        rm.matching_equilibrium(Function.choo_siow(1e15), [2], [1])


def test_a_split_that_cannot_be_pinned_down_is_flagged(monkeypatch):
    monkeypatch.setattr(_solver, "balance_closed_groups", lambda *arguments: None)
    with pytest.warns(rm.RegmatchWarning, match="matches are right"):
        outcome = rm.matching_equilibrium(Function.choo_siow(200), [1], [1])
    assert_allclose(outcome.matches, [[1]])


def test_choo_siow_shares_the_attributes_of_the_core():
    market, _ = rm.datasets.table_1()
    core = rm.equilibrium(market)
    outcome = rm.matching_equilibrium(
        rm.MatchingFunction.choo_siow(market.surplus), market.applicants, market.seats
    )
    for name in ("match_rate", "U", "V"):
        np.testing.assert_allclose(getattr(outcome, name), getattr(core, name), atol=1e-7)
    for part in ("applicants", "programs", "revenue", "total"):
        assert getattr(outcome.welfare, part) == pytest.approx(getattr(core.welfare, part))
    np.testing.assert_allclose(outcome.table["seats"], market.seats)


def test_welfare_and_shares_are_refused_where_they_would_mislead():
    free = rm.Frontier.transferable(0, 3)
    taxed = free.intersection(rm.Frontier.flat_tax(0, 3, 0.4)).translated(1).scaled(2)
    with pytest.raises(rm.InputError, match="use wage_equilibrium"):
        _ = rm.matching_equilibrium(taxed.matching_function(), [1], [1]).welfare
    with pytest.raises(rm.InputError, match="no U and V"):
        _ = rm.matching_equilibrium(rm.MatchingFunction.gravity(0), [1], [1]).U
