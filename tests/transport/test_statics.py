import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.transport.cases import APPENDIX_C, EXAMPLE_3_3, EXAMPLE_3_4, random_problem

NAMES = ["cost", "congestion", "supply", "demand", "supply_weights", "demand_weights", "alpha"]


def assert_matches_a_small_step(solver, inputs, rates):
    inputs = dict(zip(NAMES, inputs))
    moved = inputs | {name: inputs[name] + 1e-7 * np.asarray(rate) for name, rate in rates.items()}
    outcome = solver(**inputs)
    assert_allclose(outcome.derivative(**rates), (solver(**moved).plan - outcome.plan) / 1e-7, atol=1e-4)


def test_equation_21_is_twice_too_large():
    _, congestion, _, _, epsilon, delta = APPENDIX_C
    matrix = np.diag(np.ravel(congestion)) + np.kron(np.diag(epsilon), np.ones((2, 2)))
    inverse = np.linalg.inv(matrix + np.kron(np.ones((3, 3)), np.diag(delta)))
    outcome = rm.penalized_transport(*APPENDIX_C)
    for column, route in enumerate(np.ndindex(3, 2)):
        expected = -inverse[:, column].reshape(3, 2) / 2
        assert_allclose(outcome.derivative(cost={route: 1}), expected, rtol=1e-11)
        assert_allclose(outcome.derivative(congestion={route: 1}), 2 * outcome.plan.iloc[route] * expected)


def test_the_constrained_plan_has_derivatives_though_its_system_is_singular():
    change = rm.congested_transport(*EXAMPLE_3_3).derivative(cost={(0, 0): 1})
    assert_allclose(change, np.array([[-1, 1], [1, -1]]) / 8, rtol=1e-12)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_penalized_corners(name, seed):
    inputs = *random_problem(seed), np.linspace(0, 2, 4), np.linspace(1, 2, 6), 0.4
    rate = np.random.default_rng(seed).random(np.shape(inputs[NAMES.index(name)]))
    assert_matches_a_small_step(rm.penalized_transport, inputs, {name: rate if rate.ndim else 1.0})


@pytest.mark.parametrize("seed", range(30))
def test_constrained_corners_and_kinks(seed):
    rng = np.random.default_rng(seed)
    supply = rng.integers(0, 4, 4)
    inputs = 2 * rng.integers(0, 5, (4, 4)), np.ones((4, 4)), supply, rng.permutation(supply)
    rates = (
        {"supply": np.eye(4)[0], "demand": np.eye(4)[1]} if seed % 2 else {"cost": rng.normal(size=(4, 4))}
    )
    assert_matches_a_small_step(rm.congested_transport, inputs, rates)


def test_each_side_of_a_kink():
    outcome = rm.congested_transport([[0, 2], [2, 0]], 1, [1, 1], [1, 1])
    assert_allclose(outcome.derivative(cost={(0, 1): 1}), 0, atol=1e-12)
    assert_allclose(outcome.derivative(cost={(0, 1): -1}), np.array([[-1, 1], [1, -1]]) / 8)


def test_new_supply_opens_an_idle_route():
    change = rm.congested_transport(*EXAMPLE_3_4).derivative(supply={0: 1}, demand={0: 1})
    assert_allclose(change, [[1, 0], [0, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({}, "Say what changes"),
        ({"supply": {0: 1}}, "Supply changes by 1 in all but demand by 0"),
        ({"alpha": 1}, "alpha belongs to penalized_transport"),
        ({"cost": {0: 1}}, r"needs \(origin, destination\) pairs"),
        ({"cost": {(0, 7): 1}}, "unknown destination 7"),
    ],
)
def test_bad_rates(rates, message):
    with pytest.raises(rm.InputError, match=message):
        rm.congested_transport(*EXAMPLE_3_3).derivative(**rates)


def test_plans_without_a_derivative():
    with pytest.raises(rm.InputError, match="can jump"):
        rm.congested_transport([[1, 2]], 0, [2], [1, 1]).derivative(cost=1)
    with pytest.raises(rm.InputError, match="whole numbers"):
        rm.congested_transport(*EXAMPLE_3_3, integer=True).derivative(cost=1)
    with pytest.raises(rm.InputError, match="weight of 0 cannot fall"):
        rm.penalized_transport(*EXAMPLE_3_3, 0, 1).derivative(supply_weights=-1)
