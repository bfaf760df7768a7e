import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import regmatch_lib as rm
from regmatch_lib.transport import _solve
from tests.benchmarks.markets import national_inputs
from tests.transport.cases import EXAMPLE_3_3, EXAMPLE_3_4, random_problem, with_cvxpy


def test_example_3_3_is_interior():
    outcome = rm.congested_transport(*EXAMPLE_3_3)
    assert_allclose(outcome.plan, [[4, 6], [2, 8]], rtol=1e-12)
    assert outcome.interior
    assert outcome.total_cost == outcome.objective == pytest.approx(424)
    assert_allclose(outcome.origins["price"], [20, 12])
    assert_allclose(outcome.destinations["price"], [0, 16])


def test_example_3_4_is_a_corner_with_exact_zeros():
    outcome = rm.congested_transport(*EXAMPLE_3_4)
    assert_allclose(outcome.plan, [[0, 5], [5, 0]], rtol=1e-12)
    assert not outcome.interior


def test_appendix_a_linear():
    cost = [[76, 77, 83, 6], [74, 98, 7, 41], [6, 86, 8, 70], [88, 17, 40, 96]]
    fixed = [[32, 83, 82, 37], [47, 75, 56, 45], [87, 74, 79, 4], [40, 55, 94, 14]]
    outcome = rm.congested_transport(cost, 0, [50] * 4, [50] * 4, fixed_cost=fixed)
    assert_array_equal(outcome.plan, 50 * np.eye(4)[[3, 2, 0, 1]])
    assert outcome.total_cost == np.sum(fixed) + 50 * 36


@pytest.mark.parametrize("integer", [False, True])
def test_appendix_a_quadratic(integer):
    cost = [[989, 24, 975, 941], [673, 612, 684, 9], [20, 352, 387, 380], [675, 687, 44, 697]]
    congestion = [[9, 3, 8, 9], [6, 8, 3, 2], [1, 7, 8, 3], [9, 5, 2, 6]]
    outcome = rm.congested_transport(cost, congestion, [20] * 4, [20] * 4, integer=integer)
    assert_allclose(outcome.plan, 20 * np.eye(4)[[1, 3, 0, 2]], rtol=1e-12)


@pytest.mark.parametrize("shape", [(4, 6), (7, 3), (1, 4), (5, 1), (1, 1)])
@pytest.mark.parametrize("congested_share", [1.0, 0.5, 0.0])
def test_agrees_with_cvxpy(shape, congested_share):
    cost, congestion, supply, demand = random_problem(1, *shape)
    congestion *= np.random.default_rng(2).random(shape) < congested_share
    plan, value = with_cvxpy(cost, congestion, supply, demand)
    outcome = rm.congested_transport(cost, congestion, supply, demand)
    assert_allclose(outcome.plan, plan, atol=1e-5)
    assert outcome.total_cost == pytest.approx(value, rel=1e-7)


def test_linear_model_with_ties_is_a_vertex():
    cost = np.random.default_rng(0).integers(0, 4, (30, 30))
    outcome = rm.congested_transport(cost, 0, np.ones(30), np.ones(30))
    assert set(outcome.plan.to_numpy().ravel()) == {0, 1}
    assert outcome.total_cost == cost[linear_sum_assignment(cost)].sum()


@pytest.mark.parametrize("seed", range(20))
def test_whole_numbers_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    cost, congestion = rng.uniform(0, 8, (3, 3)), rng.uniform(0, 4, (3, 3)) * (rng.random((3, 3)) < 0.8)
    start = rng.integers(0, 3, (3, 3))
    supply, demand = start.sum(axis=1), start.sum(axis=0)
    plans = np.zeros((7**4, 3, 3))
    plans[:, :2, :2] = np.reshape(list(itertools.product(range(7), repeat=4)), (-1, 2, 2))
    plans[:, :2, 2] = supply[:2] - plans[:, :2].sum(axis=2)
    plans[:, 2] = demand - plans.sum(axis=1)
    plans = plans[(plans >= 0).all(axis=(1, 2))]
    outcome = rm.congested_transport(cost, congestion, supply, demand, integer=True)
    assert outcome.total_cost == pytest.approx((cost * plans + congestion * plans**2).sum(axis=(1, 2)).min())
    assert_array_equal(outcome.plan.sum(axis=1), supply)
    assert_array_equal(outcome.plan.sum(axis=0), demand)


def test_whole_numbers_may_use_a_route_that_real_ones_leave_idle():
    # Split six ways, origin 0's unit costs 2 at the margin; whole, it costs 6, and the last route only 3.
    cost, congestion = [[0] * 6 + [3], [0] * 7], [[6] * 6 + [0], [0] * 7]
    inputs = cost, congestion, [1, 6], [1] * 7
    assert rm.congested_transport(*inputs).plan.iloc[0, 6] == 0
    assert rm.congested_transport(*inputs, integer=True).plan.iloc[0, 6] == 1


@pytest.mark.parametrize(("money", "mass"), [(1e-9, 1e-9), (1e12, 1e-6), (1e-6, 1e10)])
def test_units_do_not_matter(money, mass):
    cost, congestion, supply, demand = random_problem(3)
    scaled = rm.congested_transport(cost * money, congestion * money / mass, supply * mass, demand * mass)
    assert_allclose(
        scaled.plan / mass, rm.congested_transport(cost, congestion, supply, demand).plan, atol=1e-10
    )


@pytest.mark.parametrize("huge", [1e6, 1e15, 1e300])
def test_a_prohibitive_cost_acts_as_a_closed_route(huge):
    cost, *rest = random_problem(4)
    barred = np.eye(4, 6, dtype=bool)
    closed = rm.congested_transport(np.where(barred, np.inf, cost), *rest)
    assert not closed.plan.to_numpy()[barred].any()
    assert_allclose(rm.congested_transport(np.where(barred, huge, cost), *rest).plan, closed.plan, atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("huge", [-1e12, -1e15, 1e12])
@pytest.mark.parametrize("where", [(0, 1), ([0, 1], [1, 2]), ([0, 1], [1, 1]), (0,), (slice(None), 1)])
@pytest.mark.parametrize("integer", [False, True])
def test_a_vast_cost_in_use_gives_the_plan_of_a_large_one(huge, where, integer):
    for seed in range(3):
        rng, marked = np.random.default_rng(seed), np.zeros((3, 4))
        cost, marked[where] = rng.uniform(0, 3, (3, 4)), 1
        cost[where] = np.round(8 * cost[where]) / 8  # which 1e15 can still hold
        found, wanted = (
            rm.congested_transport(cost + size * marked, 0.5, [7, 4, 6], [3, 9, 2, 3], integer=integer).plan
            for size in (huge, 1e3 * np.sign(huge))
        )
        assert_allclose(found, wanted, atol=1e-7)


@pytest.mark.parametrize("weight", [1e12, 1e15])
def test_vast_weights_on_totals_that_differ_share_the_gap_equally(weight):
    cost = np.random.default_rng(0).uniform(0, 3, (2, 3))
    found = rm.penalized_transport(cost, 0.5, [5, 5], [4, 5, 6], weight, weight).plan
    assert_allclose(found, rm.congested_transport(cost, 0.5, [6, 6], [3, 4, 5]).plan, atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_margins_hold_for_amounts_and_congestion_of_every_size(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 10, 2)
    start = rng.random(shape) * 10 ** rng.uniform(-6, 3, (shape[0], 1)) * (rng.random(shape) < 0.6)
    cost = np.where((start == 0) & (rng.random(shape) < 0.5), np.inf, rng.integers(-3, 4, shape))
    outcome = rm.congested_transport(cost, 10 ** rng.uniform(-9, 4, shape), start.sum(1), start.sum(0))
    assert_allclose(outcome.origins["sent"], start.sum(1), rtol=1e-9)
    assert_allclose(outcome.destinations["received"], start.sum(0), rtol=1e-9)


@pytest.mark.parametrize("congestion", [1.0, 1e-4])
def test_national_size(congestion):
    surplus, supply, seats, _ = national_inputs()
    demand = seats * supply.sum() / seats.sum()
    outcome = rm.congested_transport(-surplus, congestion, supply, demand)
    plan = outcome.plan.to_numpy()
    assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[supply, demand], rtol=1e-11)
    prices = np.add.outer(outcome.origins["price"].to_numpy(), outcome.destinations["price"].to_numpy())
    assert_allclose(2 * congestion * plan, np.maximum(prices + surplus, 0), atol=1e-9)


def test_empty_origins_and_an_empty_problem():
    outcome = rm.congested_transport([[1, 2], [3, 5]], 1, [0, 4], [1, 3])
    assert_allclose(outcome.plan, [[0, 0], [1, 3]])
    assert outcome.origins["price"][0] == pytest.approx(2 - 6)
    assert rm.congested_transport([[1, 2]], 1, [0], [0, 0], integer=True).total_cost == 0


def test_labels_align_and_inputs_are_left_alone():
    cost = pd.DataFrame(EXAMPLE_3_3[0], ["a", "b"], ["<y>", "z"], dtype=float)
    before = cost.copy()
    outcome = rm.congested_transport(cost, 1 + 0 * cost.iloc[::-1], {"b": 10, "a": 10}, {"z": 14, "<y>": 6})
    assert outcome.plan.loc["b", "<y>"] == pytest.approx(2)
    assert cost.equals(before)
    assert "4 of 4 routes" in repr(outcome)
    assert "&lt;y&gt;" in outcome._repr_html_()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"demand": [6, 15]}, rm.InfeasibleError, "Supply totals 20 but demand totals 21"),
        (
            {"cost": [[1, np.inf], [1, 1]]},
            rm.InfeasibleError,
            "supply of 0 is 10, but can reach only 0, .* 6",
        ),
        ({"cost": np.full((2, 2), np.inf)}, rm.InfeasibleError, "can reach no destination"),
        (
            {"cost": [[1, np.nan], [1, 1]]},
            rm.InputError,
            "origin 0 and destination 1 is NaN.*close the route",
        ),
        ({"congestion": -1}, rm.InputError, "congestion is -1"),
        ({"supply": [10, 5, 5]}, rm.InputError, "each of the 2 origins"),
        ({"supply": [9.5, 10.5], "integer": True}, rm.InputError, "origin 0 is 9.5, but must be a whole"),
        ({"integer": "no"}, rm.InputError, "True or False"),
    ],
)
def test_errors(change, error, message):
    inputs = dict(zip(["cost", "congestion", "supply", "demand"], EXAMPLE_3_3))
    with pytest.raises(error, match=message):
        rm.congested_transport(**inputs | change)


def test_an_unfinished_solve_raises(monkeypatch):
    monkeypatch.setattr(_solve, "ATTEMPTS", [(1.0, 1e-6, 0)])
    with pytest.raises(rm.ConvergenceError, match="optimality check"):
        rm.congested_transport(*random_problem(0))


def test_a_route_pruned_by_mistake_comes_back(monkeypatch):
    def prune_the_busiest(path, gap):
        if path.steps == 3:
            kept = path.flows < path.flows.max()
            path.network, path.routes = path.network.only(kept), path.routes[kept]
            path.flows, path.slack, path.weights = path.flows[kept], path.slack[kept], path.weights[kept]

    expected = rm.congested_transport(*random_problem(0)).plan
    monkeypatch.setattr(_solve, "MANY_ROUTES", 1)
    monkeypatch.setattr(_solve._CentralPath, "_prune", prune_the_busiest)
    assert_allclose(rm.congested_transport(*random_problem(0)).plan, expected, atol=1e-10)


def test_theorem_3_5_needs_the_other_routes_to_be_as_congested():
    # Assumptions 1 to 3 hold: the second choice costs 2.1, and a μ² (1 − 1 / L) is 2.
    cost, margins = [[0, 2.1], [2.1, 0]], ([2, 2], [2, 2])
    assert_allclose(rm.congested_transport(cost, 1, *margins, integer=True).plan, [[2, 0], [0, 2]])
    assert_allclose(rm.congested_transport(cost, [[1, 0.1], [0.1, 1]], *margins, integer=True).plan, 1)


def test_whole_numbers_forgive_rounding_error():
    plan = rm.congested_transport([[1, 2], [3, 4]], 1, [1.1 * 50, 1], [28, 28], integer=True).plan
    assert plan.sum(axis=1).tolist() == [55, 1]
