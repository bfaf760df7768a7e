"""Markets with a known surplus, for the tests and benchmarks of `fit_surplus`."""

import numpy as np
import pandas as pd

import regmatch_lib as rm

TRUTH = pd.Series({"constant": -1.0, "distance": -2.0, "quality": 0.8})


def labelled_market(seed=0, types=5, programs=7, size=300.0):
    """Applicants, seats and covariates named as in TRUTH."""
    rng = np.random.default_rng(seed)
    applicants = pd.Series(size * rng.uniform(1, 2, types), [f"s{i}" for i in range(types)]).round()
    seats = pd.Series(size * rng.uniform(1, 2, programs), [f"h{j}" for j in range(programs)]).round()
    covariates = {
        "constant": 1.0,
        "distance": pd.DataFrame(rng.uniform(size=(types, programs)), applicants.index, seats.index),
        "quality": pd.Series(rng.normal(size=programs), seats.index),
    }
    return applicants, seats, covariates


def true_surplus(covariates):
    return sum(TRUTH[name] * covariates[name] for name in ["distance", "quality", "constant"])


def expected_matches(applicants, seats, covariates):
    return rm.equilibrium(rm.Market(true_surplus(covariates), applicants, seats)).matches


def sampled(outcome, rng):
    """Matches, applicants and seats from independent Poisson counts of pairs and of singles."""
    matches = pd.DataFrame(rng.poisson(outcome.matches), outcome.matches.index, outcome.matches.columns)
    applicants = matches.sum(axis=1) + rng.poisson(outcome.unmatched)
    return matches, applicants, matches.sum() + rng.poisson(outcome.vacant)


def noisy_market(seed=0, **sizes):
    applicants, seats, covariates = labelled_market(seed, **sizes)
    outcome = rm.equilibrium(rm.Market(true_surplus(covariates), applicants, seats))
    return *sampled(outcome, np.random.default_rng(seed)), covariates


def national_year(seed=0):
    """78 × 1,025 with ten covariates and about nine empty cells in ten: the inputs, then the truth."""
    rng = np.random.default_rng(seed)
    covariates = {"constant": np.ones((78, 1025))}
    covariates |= {f"pair_{k}": rng.normal(size=(78, 1025)) for k in range(5)}
    covariates |= {f"hospital_{k}": np.tile(rng.normal(size=1025), (78, 1)) for k in range(2)}
    covariates |= {f"school_{k}": np.tile(rng.normal(size=(78, 1)), 1025) for k in range(2)}
    truth = pd.Series([-9.5, -2.0, 1.0, 0.5, 0.2, 0.0, 0.8, -0.4, 0.3, 0.1], list(covariates))
    surplus = sum(truth[name] * values for name, values in covariates.items())
    outcome = rm.equilibrium(rm.Market(surplus, np.full(78, 127), rng.integers(2, 22, 1025)))
    return (*sampled(outcome, rng), covariates), truth


def dense(covariates, shape):
    return np.stack([np.broadcast_to(np.asarray(values), shape) for values in covariates.values()])


def poisson_design(matches, applicants, seats, covariates):
    """The two-way Poisson regression written out with a dummy for every type and program."""
    rows, columns = matches.shape
    pairs = np.hstack(
        [
            dense(covariates, matches.shape).reshape(len(covariates), -1).T,
            -np.repeat(np.eye(rows), columns, axis=0),
            -np.tile(np.eye(columns), (rows, 1)),
        ]
    )
    singles = np.hstack([np.zeros((rows + columns, len(covariates))), -np.eye(rows + columns)])
    counts = np.concatenate(
        [matches.to_numpy().ravel(), applicants - matches.sum(axis=1), seats - matches.sum()]
    )
    return counts, np.vstack([pairs / 2, singles]), np.r_[np.full(matches.size, 2.0), np.ones(rows + columns)]
