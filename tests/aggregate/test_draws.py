import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm

SURPLUS = pd.DataFrame([[3, 2, 1, 0], [1, 4, -np.inf, 0.5]], ["near", "far"], list("wxyz"))
MARKET = rm.Market(SURPLUS, [0.7, 0.45], [0.4, 0.3, 0.2, 0.33], ["city", "city", "coast", "hills"])
QUOTAS = rm.Quotas(
    floors={"rural": 0.42, "locals": 0.2},
    caps={"west": 0.62},
    groups={"rural": ["coast", "hills"], "west": ["city", "coast"], "locals": ["hills"]},
    types={"locals": ["near"]},
)


def by_cvxpy(market, taxes=0.0, constrain=lambda matches: []):
    """Welfare net of `taxes`, the matches and the quotas' multipliers, with every choice written out."""
    surplus = market.surplus.to_numpy() - taxes
    matches = cp.Variable(surplus.shape)
    welfare = cp.sum(cp.multiply(np.nan_to_num(surplus, neginf=-1e3), matches))
    margins = []
    sides = (
        (market.shocks.applicants, market.applicants, matches),
        (market.shocks.programs, market.seats, matches.T),
    )
    for draws, masses, made in sides:
        for group, mass in enumerate(masses):
            shares = cp.Variable(draws[group].shape, nonneg=True)
            weight = mass / len(draws[group])
            welfare += weight * cp.sum(cp.multiply(draws[group], shares))
            margins += [cp.sum(shares, axis=1) == 1, weight * cp.sum(shares[:, :-1], axis=0) == made[group]]
    quotas = constrain(matches)
    best = cp.Problem(cp.Maximize(welfare), margins + quotas).solve(cp.CLARABEL)
    return best, matches.value, [float(quota.dual_value) for quota in quotas]


@pytest.mark.parametrize("seed", range(3))
def test_optimal_taxes_agree_with_cvxpy(seed):
    market = MARKET.replace(shocks=rm.Draws.normal(MARKET, 41, correlation=0.6, seed=seed))
    outcome = rm.optimal_taxes(market, QUOTAS)
    welfare, matches, prices = by_cvxpy(
        market, constrain=lambda m: [cp.sum(m[:, 2:]) >= 0.42, cp.sum(m[:, :3]) <= 0.62, m[0, 3] >= 0.2]
    )
    assert outcome.welfare.total == pytest.approx(welfare, abs=1e-6)
    assert outcome.matches.to_numpy() == pytest.approx(matches, abs=1e-5)
    assert outcome.quota_taxes.to_numpy() == pytest.approx(np.array(prices) * [-1, 1, -1], abs=0.01)
    # An interior-point solver stops in the middle of the range of optimal taxes.
    assert outcome.quota_taxes.abs().sum() <= sum(prices) + 1e-4
    assert outcome.quota_taxes["locals"] < 0 < outcome.quota_taxes["west"]
    net = market.surplus.to_numpy() - outcome.type_taxes[market.regions].to_numpy()
    assert (outcome.U + outcome.V).to_numpy() == pytest.approx(net)
    assert outcome.welfare.applicants == pytest.approx(outcome.applicant_utility @ market.applicants)


def test_equilibrium_under_taxes_agrees_with_cvxpy():
    market = MARKET.replace(shocks=rm.Draws.gumbel(MARKET, 41))
    outcome = rm.equilibrium(market, {"city": 1.0, "coast": np.inf, "hills": -0.5})
    welfare, matches, _ = by_cvxpy(market, np.array([1, 1, np.inf, -0.5]))
    assert outcome.welfare.applicants + outcome.welfare.programs == pytest.approx(welfare, abs=1e-6)
    assert outcome.matches.to_numpy() == pytest.approx(matches, abs=1e-5)


def test_gumbel_draws_approach_logit():
    exact = rm.optimal_taxes(MARKET.replace(shocks=rm.Logit(0.7)), QUOTAS)
    errors = []
    for count in (30, 2000):
        outcome = rm.optimal_taxes(MARKET.replace(shocks=rm.Draws.gumbel(MARKET, count, scale=0.7)), QUOTAS)
        errors.append((outcome.matches - exact.matches).abs().to_numpy().max())
    assert errors[1] < min(0.005, errors[0] / 2)
    assert outcome.quota_taxes.to_numpy() == pytest.approx(exact.quota_taxes.to_numpy(), abs=0.15)
    assert outcome.welfare.total == pytest.approx(exact.welfare.total, rel=0.005)


def test_normal_draws_have_the_moments_asked_for():
    tastes = rm.Draws.normal(MARKET, 5000, correlation=0.6, std=2).applicants[0]
    expected = np.eye(5)
    expected[0, 1] = expected[1, 0] = 0.6
    assert np.cov(tastes.T) / 4 == pytest.approx(expected, abs=0.05)
    assert tastes.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.array_equal(
        rm.Draws.normal(MARKET, 9, seed=4).programs, rm.Draws.normal(MARKET, 9, seed=4).programs
    )


def test_no_shocks_is_the_transport_problem():
    market = rm.Market(
        [[3, 1], [2, -1]], [2, 5], [4, 3], ["a", "b"], rm.Draws(np.zeros((1, 3)), np.zeros((1, 3)))
    )
    assert rm.equilibrium(market).welfare.total == pytest.approx(10)
    outcome = rm.optimal_taxes(market, rm.Quotas(floors={"b": 3}))
    assert outcome.matches.to_numpy() == pytest.approx(np.array([[0, 2], [4, 1]]))
    assert outcome.taxes["b"] == pytest.approx(-1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    draws = rm.Draws.gumbel(MARKET, 41)
    outcome = rm.optimal_taxes(MARKET.replace(shocks=draws), rm.Quotas({"hills": 0.3}))
    shocks = rm.Draws(draws.applicants / unit, draws.programs / unit)
    market = rm.Market(SURPLUS / unit, MARKET.applicants * unit, MARKET.seats * unit, MARKET.regions, shocks)
    scaled = rm.optimal_taxes(market, rm.Quotas({"hills": 0.3 * unit}))
    assert scaled.welfare.total == pytest.approx(outcome.welfare.total)
    assert scaled.taxes.to_numpy() * unit == pytest.approx(outcome.taxes.to_numpy())


def test_empty_types_closed_regions_and_impossible_floors():
    market = MARKET.replace(applicants=[0, 1], seats=[0.4, 0, 0.2, 1e-4], shocks=rm.Draws.gumbel(MARKET, 20))
    outcome = rm.optimal_taxes(market, rm.Quotas(floors={"hills": 1e-4}, caps={"city": 0}))
    assert outcome.regional_matches.tolist() == pytest.approx([0, 0, 1e-4])
    assert 0 < outcome.taxes["city"] < np.inf
    assert rm.equilibrium(market.replace(applicants=[0, 0])).vacant.equals(market.seats.rename("vacant"))
    with pytest.raises(rm.InfeasibleError, match=r"'coast' fall 0\.1 short"):
        rm.optimal_taxes(market, rm.Quotas(floors={"coast": 0.1}))


def test_tables_of_draws_are_copied_and_aligned_by_label():
    random = np.random.default_rng(0)
    tastes, needs = random.normal(size=(30, 5)), random.normal(size=(20, 3))
    labelled = pd.DataFrame(tastes, columns=[*"wxyz", "home"])[[*"zwyx", "home"]]
    markets = [MARKET.replace(shocks=rm.Draws(given, needs)) for given in (tastes, labelled)]
    first = rm.equilibrium(markets[0])
    needs[:] = 0
    assert rm.equilibrium(markets[1]).matches.equals(first.matches)
    people = rm.draw_individuals(markets[1].replace(applicants=[3, 3], seats=[1] * 4))
    assert set(people.applicant_shocks["w"]) <= set(tastes[:, 0])


def test_draws_follow_their_labels_into_a_market_in_another_order():
    draws = rm.Draws.normal(MARKET, 41, correlation=0.9)
    shuffled = rm.Market(SURPLUS.iloc[::-1, [2, 0, 3, 1]], MARKET.applicants, MARKET.seats, MARKET.regions)
    first, second = (rm.equilibrium(market.replace(shocks=draws)) for market in (MARKET, shuffled))
    assert second.matches.reindex_like(SURPLUS).to_numpy() == pytest.approx(first.matches.to_numpy())
    # Programs named by number, and a table whose columns are those numbers.
    numbered = rm.Market(pd.DataFrame([[0, 0]], columns=[1, 0]), [1], [1, 1])
    shocks = rm.Draws(pd.DataFrame([[5, -5, 0]]), [[0, 0]])
    assert rm.equilibrium(numbered.replace(shocks=shocks)).matches.loc[0].to_dict() == {0: 1, 1: 0}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Draws(np.zeros((9, 4)), np.zeros((9, 3))), "4 columns, but need 5"),
        (lambda: rm.Draws(np.zeros((3, 9, 5)), np.zeros((9, 3))), "for 3 applicant types"),
        (lambda: rm.Draws([[0, np.nan]], [[0]]), r"nan at position \(0, 1\)"),
        (lambda: rm.Draws([0, 1], [[0]]), "draws × options"),
        (lambda: rm.Draws.normal(MARKET, correlation=-0.1), "from 0 to 1"),
        (lambda: rm.Draws.gumbel(MARKET, 2.5), "count is 2.5"),
        (lambda: rm.Draws.gumbel(MARKET, 10**9), "Lower count"),
    ],
)
def test_bad_draws_are_named(make, message):
    with pytest.raises(rm.InputError, match=message):
        MARKET.replace(shocks=make())
