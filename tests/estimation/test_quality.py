"""The kernel of unseen quality, against numerical integration and differences."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from regmatch_lib.estimation._quality import Fills, Posterior, against_mixture, fit_quality, log_fill

LAWS = {
    "normal": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: rng.exponential(size=count) - 1,
    "two-point": lambda rng, count: rng.choice([-1.0, 1.0], count),
}


def drawn(programs=600, regions=30, years=2, spreads=(2.0, 1.0), seats=(2, 30), seed=0, law="normal"):
    rng = np.random.default_rng(seed)
    region, code = np.arange(programs) % regions, np.tile(np.arange(programs), years)
    quality = spreads[0] * LAWS[law](rng, programs) + spreads[1] * rng.normal(size=regions)[region]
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


@pytest.mark.parametrize("mixed", [False, True])
def test_derivatives_agree_with_differences(mixed):
    fills = drawn(60, 4)
    fills = fills._replace(earlier=np.arange(120) < 60)
    parameters = np.array([1.0, 0.3, 1.2, 1.1, 0.2, -0.4, 0.1, 0.5])
    at, error = Posterior(fills, parameters), 5e-3 if mixed else 1e-3
    if mixed:
        at = against_mixture(at)[1]
        fills, parameters = at.fills, at.parameters
    for place, step in enumerate(1e-4 * np.eye(len(parameters))):
        up, down = Posterior(fills, parameters + step), Posterior(fills, parameters - step)
        slope = (up.log_likelihood - down.log_likelihood) / 2e-4
        assert at.scores.sum(axis=0)[place] == pytest.approx(slope, abs=error)
        moved = (up.mean(up.index) - down.mean(down.index)) / 2e-4
        assert at.slopes(at.index, 1.0)[:, place] == pytest.approx(moved, abs=error)
        assert at.information[place] == pytest.approx(
            (down.scores - up.scores).sum(axis=0) / 2e-4, abs=10 * error
        )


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


def test_the_mixtures_density_has_mass_one_mean_zero_and_its_stated_spread():
    law = against_mixture(fit_quality(drawn(law="skewed")))[1].law

    def moment(power):
        return quad(lambda z: z**power * np.exp(law.at(np.array(z))[0]), -10, 10, limit=200)[0]

    moments = np.array([moment(0), moment(1), moment(2)]) / np.sqrt(2 * np.pi)
    assert moments == pytest.approx([1, 0, law.spread**2], abs=1e-6) and moment(3) > 1


@pytest.mark.parametrize("seats", [(2, 30), (10**4, 10**5)])
@pytest.mark.parametrize("law", LAWS)
def test_normality_is_rejected_only_where_it_is_false(law, seats):
    found = [against_mixture(fit_quality(drawn(400, seats=seats, seed=s, law=law)))[0] for s in range(3)]
    assert min(found) > 0.01 if law == "normal" else max(found) < 0.001


@pytest.mark.parametrize(
    "shape, identified",
    [
        ({}, [True, True]),
        ({"spreads": (0.0, 0.0)}, [True, True]),
        ({"regions": 6}, [True, True]),
        ({"regions": 3}, [True, False]),
        ({"regions": 1}, [True, False]),
        ({"programs": 4, "regions": 1}, [False, False]),
        ({"years": 1, "seats": (1, 2)}, [False, True]),
    ],
)
def test_a_spread_is_identified_only_by_enough_groups(shape, identified):
    assert fit_quality(drawn(**{"programs": 300} | shape)).identified.tolist() == identified
