import numpy as np
import pytest
from numpy.testing import assert_allclose

import regmatch_lib as rm
from tests.transport.cases import APPENDIX_C, EXAMPLE_3_3, random_problem, with_cvxpy

TEACHING = [rm.neumann_plan, rm.sherman_morrison_plan]


def test_appendix_c():
    outcome = rm.penalized_transport(*APPENDIX_C)
    assert_allclose(outcome.plan, [[8.17174, 3.29304], [6.19868, 4.79052], [10.4517, 7.18412]], atol=5e-5)
    assert outcome.interior
    assert "α = 0.5" in repr(outcome)


@pytest.mark.parametrize("shape", [(4, 6), (7, 3), (1, 1)])
@pytest.mark.parametrize(("alpha", "congested"), [(0.5, 1), (0.1, 1), (0.8, 1), (0.3, 0)])
def test_agrees_with_cvxpy(shape, alpha, congested):
    cost, congestion, supply, demand = random_problem(5, *shape)
    weights = np.linspace(0, 3, shape[0]), np.linspace(2, 0.5, shape[1])
    inputs = cost - 1, congestion * congested, supply, 1.4 * demand
    plan, value = with_cvxpy(*inputs, weights, alpha)
    outcome = rm.penalized_transport(*inputs, *weights, alpha=alpha)
    assert_allclose(outcome.plan, plan, atol=2e-4)
    assert outcome.objective == pytest.approx(value, rel=1e-7)


def test_corollary_4_5():
    cost, supply = np.array(APPENDIX_C[0]), np.array(APPENDIX_C[2])
    weights, beta = np.array([[0.107014], [0.163166], [0.102569]]), 2
    b = weights * supply[:, None] - cost / 2
    expected = b / beta - b.sum(axis=1, keepdims=True) * weights / (beta**2 + 2 * weights * beta)
    assert_allclose(rm.penalized_transport(cost, beta, supply, [1, 1], weights[:, 0], 0).plan, expected)


def test_proposition_4_6():
    outcome = rm.penalized_transport([[1, 1, 1], [3, 3, 3]], 0, [10, 20], [5, 5, 5], [0.5, 0.25], 0)
    assert_allclose(outcome.origins["sent"], [10 - 1 / 1.0, 20 - 3 / 0.5])
    assert not outcome.destinations["price"].any()


def test_heavy_weights_give_back_the_constraints():
    inputs = random_problem(6)
    assert_allclose(
        rm.penalized_transport(*inputs, 1e11, 1e11).plan, rm.congested_transport(*inputs).plan, atol=1e-8
    )


def test_the_ends_of_alpha():
    assert not rm.penalized_transport(*APPENDIX_C, alpha=1).plan.to_numpy().any()
    only_targets = rm.penalized_transport(*APPENDIX_C, alpha=0)
    assert_allclose(only_targets.origins["sent"], APPENDIX_C[2])
    assert_allclose(only_targets.destinations["received"], APPENDIX_C[3])


def test_a_price_is_the_objectives_slope():
    cost, congestion, supply, demand = random_problem(7)
    low, middle, high = (
        rm.penalized_transport(cost, congestion, supply + step * np.eye(4)[1], demand, 2, 1, alpha=0.3)
        for step in (-1e-5, 0, 1e-5)
    )
    assert middle.origins["price"][1] == pytest.approx((high.objective - low.objective) / 2e-5)


def test_errors():
    with pytest.raises(rm.InputError, match=r"alpha is 1\.5, but must lie between 0"):
        rm.penalized_transport(*APPENDIX_C, alpha=1.5)
    with pytest.raises(rm.InputError, match="demand_weights for destination 1 is -1"):
        rm.penalized_transport(*EXAMPLE_3_3, 1, [1, -1])
    with pytest.raises(rm.InputError, match="no best plan: the cost for origin 0 and destination 0"):
        rm.penalized_transport([[-1]], 0, [1], [1], 0, 0)


@pytest.mark.parametrize("method", TEACHING)
@pytest.mark.parametrize("alpha", [0.5, 0.6])
def test_teaching_versions_agree_with_the_solver(method, alpha):
    assert_allclose(method(*APPENDIX_C, alpha=alpha), rm.penalized_transport(*APPENDIX_C, alpha=alpha).plan)


def test_neumann_series_starts_from_b_over_a_and_closes_in():
    cost, congestion, supply, demand, epsilon, delta = map(np.array, APPENDIX_C)
    first = (np.add.outer(epsilon * supply, delta * demand) - cost / 2) / congestion
    assert_allclose(rm.neumann_plan(*APPENDIX_C, terms=1), first)
    exact = rm.penalized_transport(*APPENDIX_C).plan
    errors = [np.linalg.norm(rm.neumann_plan(*APPENDIX_C, terms=terms) - exact) for terms in range(1, 9)]
    assert (np.diff(errors) < 0).all()


@pytest.mark.parametrize("method", TEACHING)
def test_teaching_versions_refuse_what_they_cannot_solve(method):
    with pytest.raises(rm.InputError, match=r"a corner.*origin 0 and destination 1"):
        method([[1, 90], [1, 1]], 1, [10, 10], [10, 10], 0.1, 0.1)
    with pytest.raises(rm.InputError, match="congestion above zero"):
        method([[1]], 0, [1], [1], 1, 1)
    with pytest.raises(rm.InputError, match="stop at 2,500 routes"):
        method(np.ones((60, 60)), 1, np.ones(60), np.ones(60), 1, 1)


def test_neumann_series_reports_divergence():
    with pytest.raises(rm.ConvergenceError, match="spectral radius of D⁻¹X is 4,"):
        rm.neumann_plan(*EXAMPLE_3_3, 1, 1)
    with pytest.raises(rm.InputError, match="terms is 0"):
        rm.neumann_plan(*APPENDIX_C, terms=0)


def test_appendix_b_the_inverse_is_theorem_4_4s():
    weights, beta = np.array([0.107014, 0.163166, 0.102569]), 2
    inverse = (np.eye(6) - np.kron(np.diag(weights / (beta + 2 * weights)), np.ones((2, 2)))) / beta
    outcome = rm.penalized_transport(APPENDIX_C[0], beta, *APPENDIX_C[2:4], weights, 0)
    columns = [outcome.derivative(cost={route: -2}).to_numpy().ravel() for route in np.ndindex(3, 2)]
    assert_allclose(columns, inverse, atol=1e-13)
