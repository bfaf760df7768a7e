"""The kernel of unseen quality, against numerical integration and differences."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from regmatch_lib.estimation._quality import Fills, Posterior, fit_quality, log_fill


def drawn(programs=600, regions=30, years=2, spreads=(2.0, 1.0), seats=(2, 30), seed=0):
    rng = np.random.default_rng(seed)
    region, code = np.arange(programs) % regions, np.tile(np.arange(programs), years)
    quality = spreads[0] * rng.normal(size=programs) + spreads[1] * rng.normal(size=regions)[region]
    size, offsets = rng.integers(*seats, len(code)), rng.normal(size=len(code))
    design = np.column_stack([np.ones(len(code)), rng.normal(size=programs)[code]])
    filled = rng.binomial(size, np.exp(log_fill(offsets + design @ [1.5, 0.5] + quality[code])[0]))
    return Fills(1.0 * filled, 1.0 * size, offsets, design, code, region)


def test_fill_solves_the_equilibrium_condition():
    index = np.array([-500.0, -3, 0, 4, 500])
    filled, vacant = log_fill(index)
    assert np.exp(filled) + np.exp(vacant) == pytest.approx(1)
    assert 2 * filled - vacant == pytest.approx(index)


@pytest.mark.parametrize("filled, seats", [(2, 2), (30, 30), (0, 5), (40, 80), (40_000, 90_000)])
def test_posterior_mean_agrees_with_scipy(filled, seats):
    fills = Fills(np.array([filled]), np.array([seats]), np.ones(1), np.ones((1, 1)), np.zeros(1, int))
    posterior = Posterior(fills, np.array([0.0, 3.0, 1.0, 0.0]))
    mean = posterior.mean(posterior.index)[0]

    def log_density(index):
        return np.dot([filled, seats - filled], log_fill(index)) + norm.logpdf(index, 1, 3)

    def moment(power):
        def weighted(index):
            return index**power * np.exp(log_density(index) - log_density(mean))

        return quad(weighted, -25, 25, points=mean + np.array([-0.1, 0, 0.1]))[0]

    assert mean == pytest.approx(moment(1) / moment(0), abs=0.01)


def test_derivatives_agree_with_differences():
    fills = drawn(60, 4)
    fills = fills._replace(earlier=np.arange(120) < 60)
    parameters = np.array([1.0, 0.3, 1.2, 1.1, 0.2, -0.4, 0.1, 0.5])
    at = Posterior(fills, parameters)
    for place, step in enumerate(1e-4 * np.eye(len(parameters))):
        up, down = Posterior(fills, parameters + step), Posterior(fills, parameters - step)
        slope = (up.log_likelihood - down.log_likelihood) / 2e-4
        assert at.scores.sum(axis=0)[place] == pytest.approx(slope, abs=1e-3)
        moved = (up.mean(up.index) - down.mean(down.index)) / 2e-4
        assert at.slopes(at.index, 1.0)[:, place] == pytest.approx(moved, abs=1e-3)
        assert at.information[place] == pytest.approx((down.scores - up.scores).sum(axis=0) / 2e-4, abs=1e-2)


@pytest.mark.parametrize("seats", [(2, 30), (10**5, 10**6)])
@pytest.mark.parametrize("spreads", [(0.0, 0.0), (2.0, 1.0), (4.0, 3.0)])
def test_spreads_and_slope_are_recovered(spreads, seats):
    fit = fit_quality(drawn(spreads=spreads, seats=seats))
    assert fit.program_spread == pytest.approx(spreads[0], rel=0.12, abs=0.25)
    assert fit.region_spread == pytest.approx(spreads[1], rel=0.35, abs=0.15)
    assert abs(fit.parameters[1] - 0.5) < 3 * np.sqrt(fit.covariance[1, 1])


def test_a_large_program_keeps_its_own_fill_beside_small_full_ones():
    filled, seats = np.array([2.0] * 20 + [40]), np.array([2.0] * 20 + [80])
    fit = fit_quality(Fills(filled, seats, -np.log(seats), np.ones((21, 1)), np.arange(21)))
    assert 80 * fit.fill_rates[-1] == pytest.approx(40, abs=2)
    assert (fit.fill_rates < 1).all()
