"""Seeded hostile markets, and checks of their answers that use nothing of the solvers'.

Each trial takes a seed and returns "solved" or "infeasible". It raises if the library fails or is wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

import regmatch_lib as rm
from tests.aggregate.random_markets import feasible_quotas

NEVER = (-np.inf, -999.0, -9999.0, -1e9, -1e32, -1e308)


class Case(NamedTuple):
    surplus: np.ndarray
    applicants: np.ndarray
    seats: np.ndarray
    region: np.ndarray  # codes from 0, in order of first appearance
    floors: np.ndarray
    caps: np.ndarray
    scale: float
    allowed: np.ndarray  # false for pairs at -inf or at a stand-in for it

    def market(self, shocks=None):
        return rm.Market(*self[:4], shocks or rm.Logit(self.scale))

    @property
    def quotas(self):
        floors = {code: floor for code, floor in enumerate(self.floors.tolist()) if floor > 0}
        return rm.Quotas(floors, {code: cap for code, cap in enumerate(self.caps.tolist()) if cap < np.inf})

    @property
    def members(self):
        return 1.0 * (self.region[:, None] == np.arange(len(self.floors)))


def hostile_case(seed):
    """Up to 8 types and 12 programs, with equal or wildly unequal masses, empty types, forbidden pairs,
    surplus up to thousands of scales, and quotas from a millionth to 99.9% of what is possible.
    """
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    shape = types, programs = rng.integers(1, 9), rng.integers(1, 13)
    surplus = rng.normal(one_of(-1, 0, 1, 3), 1, shape) * one_of(1, 1, 3, 10, 30, 100, 1000)
    scale = one_of(1.0, 1.0, 0.01, 250.0)
    surplus = scale * (surplus.round() if rng.random() < 0.3 else surplus)
    size = types + programs
    masses = one_of(
        np.full(size, 10.0),
        rng.uniform(0.1, 2, size),
        1.0 * rng.integers(1, 5, size),
        10 ** rng.uniform(-4, 6, size),
    )
    masses[rng.random(size) < one_of(0, 0, 0.2)] = 0.0
    allowed = rng.random(shape) >= one_of(0, 0, 0.2, 0.6)
    surplus[~allowed] = -np.inf
    codes = {}
    drawn = rng.integers(rng.integers(1, 6), size=programs)
    region = np.array([codes.setdefault(code, len(codes)) for code in drawn.tolist()])
    count = len(codes)
    case = Case(
        surplus,
        masses[:types],
        masses[types:],
        region,
        np.zeros(count),
        np.full(count, np.inf),
        scale,
        allowed,
    )

    left_out, reached = _cuts(case)
    possible = (left_out[:, None] + reached).min(axis=0)
    # A few quotas ignore forbidden pairs and empty types, and so may ask for what no match can give.
    possible = np.where(rng.random(count) < 0.05, case.seats @ case.members, possible)
    for code in range(count):
        low, high = sorted(
            possible[code] * one_of(10 ** rng.uniform(-6, 0) * 0.999, rng.uniform(0, 0.999), 1e-6, 0.5, 0.999)
            for _ in range(2)
        )
        either = one_of(low, high)
        bounds = (0, np.inf), (either, np.inf), (either, np.inf), (0, either), (0, either), (low, high)
        case.floors[code], case.caps[code] = one_of(*bounds)
    return case


def with_stand_ins(case, seed):
    """The same case with a number for "never" in place of -inf, and one for "no cap" in place of inf."""
    rng = np.random.default_rng([seed, 2])
    never = case.scale * rng.choice(NEVER[1:-1]) if rng.random() < 0.8 else NEVER[-1]
    caps = np.where(case.caps < np.inf, case.caps, rng.choice([1e9, 1e32, 1e308]))
    return case._replace(surplus=np.where(case.allowed, case.surplus, never), caps=caps)


def _cuts(case):
    """For each set of types: the applicants outside it, and the seats that it can reach in each region."""
    types = len(case.applicants)
    sets = (np.arange(2**types)[:, None] >> np.arange(types)) & 1
    return (1 - sets) @ case.applicants, ((sets @ case.allowed > 0) * case.seats) @ case.members


def has_room(case):
    """Hall's condition for floors that are higher by one part in a billion."""
    left_out, reached = _cuts(case)
    return bool((np.maximum(case.floors * (1 + 1e-9) - reached, 0).sum(axis=1) <= left_out).all())


def _shares(utilities, nests, dissimilarity):
    """Nested logit choice among the columns, and the log of the denominator, for utilities in scales."""
    shares, values = np.zeros(utilities.shape), []
    for nest in np.unique(nests):
        values.append(np.logaddexp.reduce(utilities[:, nests == nest] / dissimilarity, axis=1))
    total = np.logaddexp(0, np.logaddexp.reduce(dissimilarity * np.array(values), axis=0))
    for nest, value in zip(np.unique(nests), values):
        within = utilities[:, nests == nest] / dissimilarity - np.where(value > -np.inf, value, 0)[:, None]
        shares[:, nests == nest] = np.exp(within + (dissimilarity * value - total)[:, None])
    return shares, total


def assert_choices(outcome, case, dissimilarity=1.0, tolerance=1e-7):
    """At the reported U and V, each side chooses the reported matches."""
    matches, U, V = (table.to_numpy() for table in (outcome.matches, outcome.U, outcome.V))
    with np.errstate(all="ignore"):
        ours, _ = _shares(U / case.scale, case.region * (dissimilarity < 1), dissimilarity)
        theirs, _ = _shares(V.T / case.scale, np.zeros(len(V)), 1.0)
    least = tolerance * np.minimum.outer(case.applicants, case.seats)
    assert (np.abs(ours * case.applicants[:, None] - matches) <= least).all(), "applicants choose otherwise"
    assert (np.abs(theirs.T * case.seats - matches) <= least).all(), "programs choose otherwise"
    return matches, U, V


def assert_equilibrium(outcome, case, dissimilarity=1.0):
    """Also U + V = Φ − w in every pair that can form. Returns the regions' matches and taxes."""
    matches, U, V = assert_choices(outcome, case, dissimilarity)
    taxes = outcome.taxes.to_numpy()
    net = case.surplus - taxes[case.region]
    can = (net > -1e300) & np.outer(case.applicants > 0, case.seats > 0)
    assert np.allclose(U[can] + V[can], net[can], rtol=1e-12, atol=1e-8 * case.scale), "U + V is not Φ − w"
    assert not matches[~can].any()
    return matches.sum(axis=0) @ case.members, taxes


def assert_within(case, counts, taxes=None):
    """The quotas hold, and if `taxes` are given, only one that binds has any."""
    assert (counts >= case.floors * (1 - 1e-8)).all() and (counts * (1 - 1e-8) <= case.caps).all(), (
        "quota missed"
    )
    if taxes is not None:
        bound = np.where(taxes > 0, case.caps, np.where(taxes < 0, case.floors, counts))
        assert np.allclose(counts, bound, rtol=1e-8, atol=0), "a slack quota is taxed"


def _optimal(case, dissimilarity=1.0):
    shocks = rm.NestedLogit(dissimilarity, scale=case.scale) if dissimilarity < 1 else None
    try:
        best = rm.optimal_taxes(case.market(shocks), case.quotas)
    except rm.InfeasibleError:
        assert not has_room(case), "the floors can be met"
        return "infeasible"
    # These conditions are sufficient, since welfare is concave.
    assert_within(case, *assert_equilibrium(best, case, dissimilarity))
    return "solved"


def logit(seed):
    return _optimal(hostile_case(seed))


def nested_logit(seed):
    return _optimal(hostile_case(seed), (0.05, 0.3, 0.7)[seed % 3])


def stand_ins(seed):
    """Floors that only a "never" pair could meet are dropped: they may be beyond double precision."""
    return _optimal(_half_with_stand_ins(2 * seed + 1), (1.0, 1.0, 0.5)[seed % 3])


def quotas_at_todays_matches(seed):
    case = hostile_case(seed)
    market = case.market()
    today = rm.equilibrium(market).regional_matches.to_numpy()
    kinds = np.random.default_rng([seed, 3]).integers(3, size=len(today))
    today = np.where(today > 1e-100, today, np.nan)
    case = case._replace(
        floors=np.nan_to_num(today) * (kinds > 0), caps=np.where((kinds < 2) & (today > 0), today, np.inf)
    )
    best = rm.optimal_taxes(market, case.quotas)
    assert not best.taxes.any(), "a quota that holds is taxed"
    assert_within(case, *assert_equilibrium(best, case))
    return "solved"


def overlapping_quotas(seed):
    """Quotas on groups and on some types, set around another market's matching so that they can be met."""
    case = hostile_case(seed)
    market = case.market()
    best = rm.optimal_taxes(market, feasible_quotas(market, seed, groups=3))
    _, U, V = assert_choices(best, case)
    can = -np.inf < U
    net = case.surplus - best.type_taxes.to_numpy()[:, case.region]
    assert np.allclose(U[can] + V[can], net[can], rtol=1e-12, atol=1e-8 * case.scale), "U + V is not Φ − w"
    table = best.quota_table
    bounds = case._replace(
        floors=table["floor"].fillna(0).to_numpy(), caps=table["cap"].fillna(np.inf).to_numpy()
    )
    assert_within(bounds, table["matches"].to_numpy(), table["tax"].to_numpy())
    return "solved"


# ---- The policies. Here and below, half of the markets have a number in place of -inf.


def _half_with_stand_ins(seed):
    case = hostile_case(seed)
    if seed % 2 == 0:
        return case
    return with_stand_ins(case if has_room(case) else case._replace(floors=0 * case.floors), seed)


def _restricting(policy, seed):
    """Restrict the first region, which has no quota, to meet floors elsewhere."""
    case = _half_with_stand_ins(seed)
    case.floors[0], case.caps[:] = 0.0, np.inf
    try:
        outcome = policy(case.market(), case.quotas, [0])
    except rm.InfeasibleError:
        closed = rm.equilibrium(case.market(), {0: np.inf}).regional_matches.to_numpy()
        assert (closed < case.floors).any(), "closing the region meets the floors"
        return "infeasible"
    counts, taxes = assert_equilibrium(outcome, case._replace(seats=outcome.market.seats.to_numpy()))
    assert_within(case, counts)
    assert taxes[0] >= 0 and not taxes[1:].any()
    assert outcome.share == 1 or (counts < case.floors * (1 + 1e-8)).any(), "less would do"
    return "solved"


def regional_caps(seed):
    return _restricting(rm.regional_caps, seed)


def reduced_seats(seed):
    return _restricting(rm.reduced_seats, seed)


def budget_balanced(seed):
    """The problem is not concave, so neither the best welfare nor an impossible budget can be proved."""
    case = _half_with_stand_ins(seed)
    try:
        outcome = rm.budget_balanced(case.market(), case.quotas)
    except rm.InfeasibleError as error:
        assert not has_room(case) or "smallest deficit found" in str(error)
        return "infeasible"
    counts, taxes = assert_equilibrium(outcome, case)
    assert_within(case, counts)
    paid = counts[counts > 0] * taxes[counts > 0]
    assert paid.sum() >= -1e-8 * (np.abs(paid).sum() + case.scale * counts.sum()), "there is a deficit"
    return "solved"


# ---- Imperfect transfers.


def _with_sides(seed):
    """A case, and its surplus split at random into the applicant's and the program's."""
    case = _half_with_stand_ins(seed)
    finite = np.where(case.allowed, case.surplus, 0.0)
    gamma = finite * np.random.default_rng([seed, 4]).uniform(-0.2, 1.2, finite.shape)
    return case, case.surplus - gamma, gamma


def _frontier(seed, alpha, gamma, scale):
    """One of four frontiers, and how far beyond it the gains (u, v) over alpha and gamma are."""
    return [
        (rm.Frontier.fixed_wages(alpha, gamma), np.maximum),
        (rm.Frontier.flat_tax(alpha, gamma, 0.4), lambda u, v: u + 0.6 * v),
        (
            rm.Frontier.progressive_tax(alpha, gamma, [0.1, 0.6], [scale]),
            lambda u, v: u + v + 0.1 * -v + 0.5 * np.maximum(-v - scale, 0),
        ),
        (
            rm.Frontier.exponential(alpha, gamma, scale),
            lambda u, v: scale * (np.logaddexp(u / scale, v / scale) - np.log(2)),
        ),
    ][seed // 2 % 4]


def _assert_on_frontier(outcome, case, alpha, gamma, beyond):
    matches, U, V = assert_choices(outcome, case, tolerance=1e-6)
    can = case.allowed & np.outer(case.applicants > 0, case.seats > 0) & (-np.inf < U)
    gaps = beyond(U[can] - alpha[can], V[can] - gamma[can])
    assert np.abs(gaps).max(initial=0) < 1e-6 * case.scale, "a pair is off its frontier"
    return matches


def wages(seed):
    case, alpha, gamma = _with_sides(seed)
    frontier, beyond = _frontier(seed, alpha, gamma, case.scale)
    outcome = rm.wage_equilibrium(frontier, case.applicants, case.seats, scale=case.scale)
    _assert_on_frontier(outcome, case, alpha, gamma, beyond)
    return "solved"


def taxes_for_quotas(seed):
    """Where transfers are bounded a subsidy may fail to reach a floor, and that verdict is not checked."""
    case, alpha, gamma = _with_sides(seed)
    frontier, beyond = _frontier(seed, alpha, gamma, case.scale)
    try:
        outcome = rm.taxes_for_quotas(
            frontier, *case[1:4], case.quotas, paid_by="applicants", scale=case.scale
        )
    except rm.InfeasibleError:
        assert not has_room(case) or seed // 2 % 4 in (0, 3), "the floors can be met"
        return "infeasible"
    taxes = outcome.taxes.to_numpy()
    matches = _assert_on_frontier(outcome, case, alpha - taxes[case.region], gamma, beyond)
    assert_within(case, matches.sum(axis=0) @ case.members, taxes)
    return "solved"


def money_burning(seed):
    case, alpha, gamma = _with_sides(seed)
    outcome = rm.money_burning(alpha, gamma, case.applicants, case.seats, scale=case.scale)
    _assert_on_frontier(outcome, case, alpha, gamma, np.maximum)
    return "solved"


def matching_functions(seed):
    case = _with_sides(seed)[0]
    logs, powers = (
        np.maximum(case.surplus, -1e300) / case.scale,
        [(0.5, 0.5), (1, 1), (0.3, 0.9)][seed // 2 % 3],
    )
    function = rm.MatchingFunction.cobb_douglas(np.where(case.surplus < -1e300, case.surplus, logs), *powers)
    outcome = rm.matching_equilibrium(function, case.applicants, case.seats)
    with np.errstate(all="ignore"):
        rows = np.log(case.applicants) - outcome.applicant_utility.to_numpy()
        columns = np.log(case.seats) - outcome.program_utility.to_numpy()
        matches = np.exp(logs + powers[0] * rows[:, None] + powers[1] * columns)
    _assert_margins(case, outcome, matches, np.exp(rows), np.exp(columns))
    return "solved"


def _assert_margins(case, outcome, matches, unmatched, vacant):
    least = 1e-6 * np.minimum.outer(case.applicants, case.seats)
    assert (np.abs(outcome.matches.to_numpy() - matches) <= least).all(), "the matches break the rule"
    assert np.allclose(matches.sum(axis=1) + unmatched, case.applicants, rtol=1e-6, atol=0)
    assert np.allclose(matches.sum(axis=0) + vacant, case.seats, rtol=1e-6, atol=0)


def search(seed):
    case = _with_sides(seed)[0]
    rate = 5 / (max(case.applicants.sum(), case.seats.sum()) or 1)
    outcome = rm.search_equilibrium(
        *case[:3], meeting_rate=rate, separation_rate=1, patience=rate, scale=case.scale
    )
    parts = outcome.unmatched, outcome.vacant, outcome.applicant_utility, outcome.program_utility
    unmatched, vacant, u, v = (part.to_numpy() for part in parts)
    gain = np.maximum(case.surplus, -1e100) - u[:, None] - v
    accepted = expit(gain / 2 / case.scale) ** 2
    _assert_margins(case, outcome, rate * accepted * np.outer(unmatched, vacant), unmatched, vacant)
    flow = rate / 2 * accepted * gain
    size = case.scale + case.surplus.max(initial=0)
    assert np.allclose(np.r_[flow @ vacant, unmatched @ flow], np.r_[u, v], rtol=0, atol=1e-6 * size)
    return "solved"
