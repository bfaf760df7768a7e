"""Small markets that the tests of imperfect transfers share."""

import numpy as np

import regmatch_lib as rm

# TraME's test market.
ALPHA = np.array([[1.6, 3.2, 1.1], [2.9, 1.0, 3.1]])
APPLICANTS, SEATS = np.array([6, 7.2]), np.array([3.9, 5.2, 5.2])
RATES, THRESHOLDS = [0, 0.3, 0.6], [0.5, 1.5]

FRONTIERS = {
    "transferable": rm.Frontier.transferable,
    "flat": lambda alpha, gamma: rm.Frontier.flat_tax(alpha, gamma, 0.4),
    "progressive": lambda alpha, gamma: rm.Frontier.progressive_tax(alpha, gamma, RATES, THRESHOLDS),
    "exponential": lambda alpha, gamma: rm.Frontier.exponential(alpha, gamma, 0.7),
    "fixed": rm.Frontier.fixed_wages,
}


def random_market(seed, rows=4, columns=6):
    """alpha, gamma, applicants and seats; wages tend to be positive."""
    rng = np.random.default_rng(seed)
    alpha, gamma = rng.normal(size=(2, rows, columns))
    return alpha, gamma + 2, rng.uniform(0.5, 2, rows), rng.uniform(0.5, 2, columns)


def net_wage(gross):
    """The schedule of RATES and THRESHOLDS, as a tax table would give it."""
    return gross - 0.3 * np.clip(gross - 0.5, 0, 1) - 0.6 * np.maximum(gross - 1.5, 0)


def assert_adds_up(outcome, applicants, seats, tolerance=1e-10):
    np.testing.assert_allclose(outcome.matches.sum(axis=1) + outcome.unmatched, applicants, rtol=tolerance)
    np.testing.assert_allclose(outcome.matches.sum(axis=0) + outcome.vacant, seats, rtol=tolerance)
