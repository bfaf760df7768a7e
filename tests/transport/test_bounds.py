"""Theorem 4.9 and Corollary 4.10 of Gallardo, Loaiza and Chávez."""

import numpy as np
import pytest

import regmatch_lib as rm

TOWNS = [[1, 2], [2, 1]], 20, [50, 50], [50, 50]


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2), (3, 2), (5, 7)])
@pytest.mark.parametrize("alpha", [0.2, 0.5])
def test_the_corrected_bounds_hold_at_corners_too(shape, alpha):
    rng, corners = np.random.default_rng(0), 0
    for share_of_limit in (1e-3, 0.1, 0.5, 0.9, 0.999):
        congestion = 10 ** rng.uniform(-2, 2)
        weight = share_of_limit * congestion / (2 * np.prod(shape)) * alpha / (1 - alpha)
        cost = rng.uniform(-50, 400, shape) * weight * (1 - alpha) / alpha
        targets = (rng.uniform(10, 90, count) for count in shape)
        outcome = rm.penalized_transport(cost, congestion, *targets, weight, weight, alpha=alpha)
        table, corners = outcome.bounds(), corners + (not outcome.interior)
        assert ((table["corrected_bound"] - table["exact"]) * [-1, 1, 1] > 0).all()
        assert table.loc["busiest route", "exact"] == outcome.plan.max(axis=None)
    assert corners or shape == (1, 1)


def test_the_exact_entries_are_those_of_the_solvers_derivative():
    outcome = rm.penalized_transport(*TOWNS, 0.5, 0.5, alpha=0.3)
    column = -2 * outcome.derivative(cost={(0, 0): 1}).to_numpy()
    assert outcome.bounds()["exact"].iloc[:2].tolist() == pytest.approx([column.min(), column.max()])


def test_the_printed_bounds_are_the_papers_and_the_upper_ones_fail():
    table, (n, zeta, rho) = rm.penalized_transport(*TOWNS, 1, 1).bounds(), (4, 1, 20)
    top = 4 * zeta * n**3 * (2 * zeta**3 - 2 * zeta * rho**2 - rho**3)
    top += 8 * n**2 * rho**2 * (rho**2 - zeta**2) + zeta * n * rho**2 * (2 * zeta + rho) - 2 * rho**4
    c1 = zeta * top / (rho**4 * (zeta**2 * n - rho**2) * (2 * n - 1) * (2 * n + 1))
    c2 = zeta**2 * n * rho * (4 * n - 1) / ((rho**2 - zeta**2 * n) * (rho**2 - (2 * n * zeta) ** 2))
    assert table["printed_bound"].tolist() == pytest.approx([c1, c2, n * max(-c1, c2) * 99.5])
    assert table["printed_bound_holds"].tolist() == [True, False, False]
    assert rm.penalized_transport(*TOWNS, 2.4, 2.4).bounds()["printed_bound_holds"].all()


def test_the_corrected_upper_bound_is_tight_as_the_weights_vanish():
    row = rm.penalized_transport(*TOWNS, 1e-4, 1e-4).bounds().loc["greatest entry of A⁻¹"]
    assert row["corrected_bound"] == pytest.approx(row["exact"], rel=1e-4)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (lambda: rm.congested_transport(*TOWNS), "penalized_transport"),
        (lambda: rm.penalized_transport(*TOWNS, 1, 1, alpha=1), "below 1"),
        (lambda: rm.penalized_transport(*TOWNS, 1, 2), "same positive weight"),
        (lambda: rm.penalized_transport(*TOWNS, 0, 0), "same positive weight"),
        (lambda: rm.penalized_transport(*TOWNS, 2.5, 2.5), "congestion above 20,"),
    ],
)
def test_a_plan_outside_the_assumptions_is_refused(outcome, message):
    with pytest.raises(rm.InputError, match=message):
        outcome().bounds()
