"""The papers' problems written for CVXPY, as a check that shares nothing with the solvers."""

import warnings

import cvxpy as cp
import numpy as np


def paper_dual(surplus, applicants, seats, regions, floors):
    """Problem (D) of Matsushita and others under standard logit: each floored region's tax."""
    total = applicants.sum()
    types, programs = surplus.shape
    U, V = cp.Variable((types, programs)), cp.Variable((types, programs))
    subsidy = cp.Variable(len(floors), nonneg=True)
    member = np.array([[region == name for region in regions] for name in floors], float)
    G = applicants / total @ cp.log_sum_exp(cp.hstack([np.zeros((types, 1)), U]), axis=1)
    H = seats / total @ cp.log_sum_exp(cp.vstack([np.zeros((1, programs)), V]), axis=0)
    paid = np.ones((types, 1)) @ cp.reshape(subsidy @ member, (1, programs), order="C")
    objective = G + H - np.array(list(floors.values())) / total @ subsidy
    with warnings.catch_warnings():
        # At national size it stops just short of its tolerance; callers compare the taxes themselves.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        cp.Problem(cp.Minimize(objective), [surplus + paid <= U + V]).solve(solver=cp.CLARABEL)
    return dict(zip(floors, -subsidy.value))


def planner(market, quotas, applicant_scale=1.0, program_scale=1.0, dissimilarity=1.0):
    """Problem (P), with programs nested by region: welfare, matches and each quota's tax."""
    surplus, applicants, seats = (
        part.to_numpy() for part in (market.surplus, market.applicants, market.seats)
    )
    sigma, tau = np.broadcast_to(applicant_scale, len(applicants)), np.broadcast_to(program_scale, len(seats))
    nest = (market.regions.to_numpy()[:, None] == market.region_names.to_numpy()).astype(float)
    matches = cp.Variable(surplus.shape, nonneg=True)
    unmatched, vacant = applicants - cp.sum(matches, axis=1), seats - cp.sum(matches, axis=0)

    def entropy(counts, totals):
        return -cp.rel_entr(counts, np.broadcast_to(totals, counts.shape))

    applicant_side = (
        dissimilarity * cp.sum(entropy(matches, applicants[:, None]), axis=1)
        + (1 - dissimilarity) * cp.sum(entropy(matches @ nest, applicants[:, None]), axis=1)
        + entropy(unmatched, applicants)
    )
    program_side = cp.sum(entropy(matches, seats), axis=0) + entropy(vacant, seats)
    welfare = cp.sum(cp.multiply(surplus, matches)) + sigma @ applicant_side + tau @ program_side

    def count(name):
        rows = market.types.isin(quotas.types.get(name, market.types))
        columns = market.regions.isin(quotas.groups.get(name, [name])).to_numpy()
        return rows.astype(float) @ matches @ columns.astype(float)

    floors = {name: count(name) >= floor for name, floor in quotas.floors.items()}
    caps = {name: count(name) <= cap for name, cap in quotas.caps.items()}
    problem = cp.Problem(cp.Maximize(welfare), [*floors.values(), *caps.values()])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    taxes = dict.fromkeys([*floors, *caps], 0.0)
    for sign, bounds in ((-1, floors), (1, caps)):
        for name, bound in bounds.items():
            taxes[name] += sign * float(bound.dual_value)
    return problem.value, matches.value, taxes
