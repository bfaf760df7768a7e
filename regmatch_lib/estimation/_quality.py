"""What programs' filled seats say of their unseen quality: random effects by program and by region.

In equilibrium a program fills the share p of its seats for which p² / (1 − p) = exp(index). The index is
2 log A − log seats + its own part of the surplus, where A = Σ_x √μ_x0 exp(Φ_xy / 2) leaves that part out.
Filled seats are binomial. A program's effect, normal or from a mixture, is integrated out by adaptive
quadrature, and the regions' by Laplace's method. So a full program gets a finite quality, and a large one
keeps its own.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import roots_hermitenorm

from regmatch_lib._core.errors import ConvergenceError
from regmatch_lib._core.inputs import Array
from regmatch_lib._core.logit import log_sum_exp
from regmatch_lib.estimation._mixture import BEND_PRECISION, BENDS, Mixture, normality_test

# Nodes, and the logarithms of the widths that they stand for. A mixture needs closer ones than Gauss and
# Hermite's, and a longer reach.
_NODES, _NODE_WEIGHTS = roots_hermitenorm(21)
_STEPS, _STEP = np.linspace(-8, 8, 51, retstep=True)
_NORMAL_RULE = _NODES, np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum()) + _NODES**2 / 2
_MIXTURE_RULE = 4 * np.sinh(_STEPS / 4), np.log(_STEP * np.cosh(_STEPS / 4) / np.sqrt(2 * np.pi))
# Each standard deviation has a gamma prior of shape 2 and this scale, as in Chung et al., "A nondegenerate
# penalized likelihood estimator for variance parameters". It rules out zero and infinity, and little else.
_SPREAD_SCALE = 2.0
# The precisions of two more priors: on the index, which keeps it finite if every program of some kind is
# full, and on the loading of an earlier year, which is unidentified if there is no quality.
_INDEX_PRECISION, _LOADING_PRECISION = 1e-3, 4.0
# A standard deviation is reported only if the data say as much about it as this many exact contrasts would,
# were it at the prior's mode. Five groups give four. With fewer, the figure would be mostly the prior's.
_FEWEST_CONTRASTS = 3.5
_MOST_STEPS = 100
# The priors adapt to the estimates in the first steps only, since on a few programs the two can chase each
# other for ever.
_ADAPTING = 10
# In log-likelihood: what a Newton step may still promise at the end, and the error of the quadrature.
_SETTLED, _QUADRATURE_ERROR = 1e-6, 0.02


def log_fill(index: Array) -> tuple[Array, Array]:
    """The logarithms of the shares of seats that are filled, and vacant, at this index."""
    index = np.clip(index, -600, 600)
    filled = -np.log(0.5 + np.sqrt(0.25 + np.exp(-index)))
    return filled, 2 * filled - index


class Fills(NamedTuple):
    """One row for each program and year. Index = offset + design @ coefficients + the two effects."""

    filled: Array
    seats: Array  # a row with none tells nothing, but needs a finite offset
    offsets: Array
    design: Array  # rows × P, with a constant among its columns
    programs: Array  # codes from 0, with none skipped
    regions: Array | None = None  # a code from 0 for each program, not for each row
    # Rows of a year whose offsets are unknown. They load on the program's effect with a free coefficient,
    # which is Heckman's treatment of the initial condition.
    earlier: Array | None = None
    # Columns of the design whose coefficients stay at zero: the offsets' slopes in an earlier estimate.
    held: Array | None = None
    # Whether the programs' effects come from a mixture. Its bends then stand as the coefficients of the
    # design's last columns, which are zeros, and the standard deviation is held as its unit.
    mixed: bool = False

    @property
    def bends(self) -> slice:
        return slice(self.design.shape[1] - BENDS * self.mixed, self.design.shape[1])

    @property
    def region_codes(self) -> Array:
        return np.zeros(self.programs.max() + 1, np.intp) if self.regions is None else self.regions

    @property
    def free(self) -> Array:
        """Which parameters are estimated. A lone region has no effect apart from the constant."""
        design = np.ones(self.design.shape[1], bool) if self.held is None else ~self.held
        regions = self.region_codes.max() + 1
        return np.concatenate(
            [design, [not self.mixed, self.earlier is not None], np.full(regions, regions > 1)]
        )


def fit_quality(fills: Fills, start: Array | None = None) -> Posterior:
    """Estimate the coefficients and both standard deviations, and give each program's posterior."""
    size, free = fills.design.shape[1], fills.free
    centre = _rough_guess(fills)
    precision = np.zeros((len(free), len(free)))
    precision[:size, :size] = _INDEX_PRECISION * fills.design.T @ fills.design / len(fills.design)
    precision[fills.bends, fills.bends] = BEND_PRECISION * np.eye(BENDS * fills.mixed)
    precision[size + 1, size + 1] = _LOADING_PRECISION
    regions = np.flatnonzero(free & (np.arange(len(free)) >= size + 2))

    def penalised(point: Posterior) -> float:
        gap, spread = point.parameters - centre, point.program_spread
        prior = power * np.log(spread) - spread / _SPREAD_SCALE - gap @ precision @ gap / 2
        return point.log_likelihood + prior

    point = Posterior(fills, centre if start is None else start)
    region_spread, inverse = 0.0, np.zeros_like(precision)
    for steps in range(_MOST_STEPS):
        precision[regions, regions] = 0.0
        slope = point.scores.sum(axis=0) - precision @ (point.parameters - centre)
        if steps < _ADAPTING:
            power = 1 + min(point.absorbed(inverse), free.sum() - 1)
        slope[size] += power / point.program_spread - 1 / _SPREAD_SCALE
        curvature = point.information + precision
        curvature[size, size] += power / point.program_spread**2
        if regions.size:
            if steps < 3 * _ADAPTING:
                region_spread = _region_spread(curvature, slope, point.parameters[regions], free, regions)
            precision[regions, regions] = region_spread**-2
            curvature[regions, regions] += region_spread**-2
            slope[regions] -= point.parameters[regions] / region_spread**2
        inverse = np.zeros_like(curvature)
        inverse[np.ix_(free, free)] = _positive_inverse(curvature[np.ix_(free, free)])
        step = inverse @ slope
        if step @ slope < _SETTLED:
            return Posterior(fills, point.parameters, region_spread, inverse, float(np.sqrt(step @ slope)))
        # The standard deviation may at most halve or double.
        step /= max(1.0, step[size] / point.program_spread, -2 * step[size] / point.program_spread)
        least = penalised(point) - _QUADRATURE_ERROR
        for _ in range(30):
            if penalised(reached := Posterior(fills, point.parameters + step)) >= least:
                break
            step /= 2
        point = reached
    raise ConvergenceError(
        "The estimates of unseen quality did not settle. Too few programs may have both matches and "
        "vacant seats: use fewer covariates of programs, or do without unseen quality."
    )


def against_mixture(normal: Posterior) -> tuple[float, Posterior]:
    """The p-value of the test that programs' effects are normal, and where a mixture's fit should start."""
    fills, size = normal.fills, normal.fills.design.shape[1]
    closer = Posterior(fills, normal.parameters, finely=True)
    p_value, bends = normality_test(closer.nodes, closer.weights)
    mixed = fills._replace(
        design=np.pad(fills.design, [(0, 0), (0, BENDS)]),
        held=np.pad(~fills.free[:size], (0, BENDS)),
        mixed=True,
    )
    return p_value, Posterior(mixed, np.insert(normal.parameters, size, bends))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each program's own effect, as weights on nodes, given the parameters.

    These are the design's coefficients, the programs' standard deviation, the earlier year's loading, and
    then each region's effect. `fit_quality` fills in the next three fields.
    """

    fills: Fills
    parameters: Array
    region_spread: float = 0.0
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    residual: float = np.nan
    finely: bool = False  # whether to use a mixture's nodes under the normal law too

    @cached_property
    def law(self) -> Mixture | None:
        return Mixture(self.parameters[self.fills.bends]) if self.fills.mixed else None

    @property
    def program_spread(self) -> float:
        return float(self.parameters[self.fills.design.shape[1]])

    @property
    def region_effects(self) -> Array:
        return self.parameters[self.fills.design.shape[1] + 2 :]

    @cached_property
    def nodes(self) -> Array:
        """Programs × nodes: the own effect, in standard deviations."""
        mode, width = self._peaks
        return mode[:, None] + width[:, None] * self._rule[0]

    @cached_property
    def weights(self) -> Array:
        """Programs × nodes, each row summing to one."""
        return np.exp(self._log_joint - log_sum_exp(self._log_joint, axis=1)[:, None])

    @cached_property
    def index(self) -> Array:
        """Rows × nodes."""
        return self._base[:, None] + self._reach[:, None] * self.nodes[self.fills.programs]

    @property
    def fill_rates(self) -> Array:
        """Each row's expected share of seats filled."""
        return self.mean(self._shares[0])

    @property
    def log_likelihood(self) -> float:
        return float(log_sum_exp(self._log_joint, axis=1).sum())

    def mean(self, values: Array) -> Array:
        """Each row's posterior mean of `values` (rows × nodes), such as `index`."""
        return np.einsum("rn,rn->r", values, self.weights[self.fills.programs])

    def slopes(self, values: Array, derivatives: Array) -> Array:
        """Rows × parameters: how `mean(values)` moves, given the values' derivatives in the index."""
        programs = self.fills.programs
        weights = self.weights[programs]
        direct = np.einsum("rn,rnp->rp", weights * derivatives, self._jacobian)
        reweighted = np.einsum("rn,rnp->rp", weights * values, self._node_scores[1][programs])
        return self._widened(direct + reweighted, self._row_regions)

    def absorbed(self, covariance: Array) -> float:
        """The degrees of freedom that estimated coefficients and regional effects take from the own effects.

        Giving them back, as restricted maximum likelihood does, keeps the standard deviation unbiased.
        """
        slopes = np.einsum("gn,gnp->gp", self.weights * self.nodes, self._node_scores[1])
        slopes[:, -3:-1] = 0.0
        slopes = self._widened(slopes, self.fills.region_codes)
        return float(np.sum(slopes.T @ slopes * covariance))

    @property
    def identified(self) -> Array:
        """Whether the data inform the programs' standard deviation, and the regions'.

        Each row is taken as a normal reading of its index. Covariates use up contrasts, and full programs
        give none.
        """
        fills, add, prior = self.fills, self._adder, _SPREAD_SCALE**2
        firmness = self.mean(_firmness(fills.filled[:, None], fills.seats[:, None], *self._shares))
        design = fills.design[:, fills.free[: fills.design.shape[1]]]
        columns = self._widened(np.pad(design, [(0, 0), (0, 1)], constant_values=1), self._row_regions)
        regions = np.arange(columns.shape[1]) >= design.shape[1]
        totals, precision = add @ (firmness[:, None] * columns), add @ firmness
        # Of a program's effect, the share that its own rows leave unknown.
        unknown = 1 / (1 + prior * precision)
        products = columns.T * firmness @ columns - totals.T * (prior * unknown) @ totals
        inverse = _positive_inverse(products + np.diag(regions / prior))
        of_regions = np.eye(regions.sum()) - inverse[np.ix_(regions, regions)] / prior
        of_programs = 1 - unknown - prior * unknown**2 * np.sum(totals @ inverse * totals, axis=1)
        # One seat alone cannot tell a spread of quality from chance.
        repeated = 1 - 1 / (add @ fills.seats).clip(1)
        contrasts = [of_programs @ ((1 - unknown) * repeated), np.sum(of_regions**2)]
        return np.array(contrasts) >= _FEWEST_CONTRASTS

    @property
    def scores(self) -> Array:
        """Programs × parameters: the slopes of each program's log-likelihood."""
        return self._widened(self._node_scores[0], self.fills.region_codes)

    @property
    def information(self) -> Array:
        """Minus the Hessian: that of known effects, less the posterior variance of their scores."""
        fills, weights = self.fills, self.weights
        known = weights[fills.programs] * _firmness(
            fills.filled[:, None], fills.seats[:, None], *self._shares
        )
        parts = [
            (self._jacobian, known, self._row_regions),
            (self._node_scores[1], -weights, fills.region_codes),
        ]
        size = self._jacobian.shape[2] - 1
        total = np.zeros((len(self.parameters), len(self.parameters)))
        for columns, weight, regions in parts:
            weighted = columns * weight[..., None]
            total[:size, :size] += (weighted.reshape(-1, size + 1).T @ columns.reshape(-1, size + 1))[
                :-1, :-1
            ]
            by_region = np.zeros((len(total) - size, size + 1))
            np.add.at(by_region, regions, np.einsum("rnp,rn->rp", weighted, columns[..., -1]))
            total[size:, :size] += by_region[:, :-1]
            total[size:, size:] += np.diag(by_region[:, -1])
        # The earlier year's index holds the product of the standard deviation and the loading.
        mixed = self._node_scores[0][:, -2].sum() / self.program_spread
        total[[size - 2, size - 1], [size - 1, size - 2]] -= mixed
        if self.law is not None:
            total[fills.bends, fills.bends] += self.law.curvature(self._prior[1], weights)
        total[:size, size:] = total[size:, :size].T
        return total

    @property
    def _row_regions(self) -> Array:
        return self.fills.region_codes[self.fills.programs]

    @property
    def _rule(self) -> tuple[Array, Array]:
        return _MIXTURE_RULE if self.fills.mixed or self.finely else _NORMAL_RULE

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        """At the nodes: the law's log density, and the share in it of each centre of a mixture."""
        return (-(self.nodes**2) / 2, np.empty(0)) if self.law is None else self.law.at(self.nodes)

    @cached_property
    def _earlier(self) -> Array:
        return np.zeros(len(self.fills.seats), bool) if self.fills.earlier is None else self.fills.earlier

    @cached_property
    def _loading(self) -> Array:
        return np.where(self._earlier, self.parameters[self.fills.design.shape[1] + 1], 1.0)

    @cached_property
    def _reach(self) -> Array:
        return self._loading * self.program_spread

    @cached_property
    def _base(self) -> Array:
        fills = self.fills
        regional = self.region_effects[self._row_regions]
        return fills.offsets + fills.design @ self.parameters[: fills.design.shape[1]] + regional

    @cached_property
    def _adder(self) -> sparse.csr_array:
        programs = self.fills.programs
        return sparse.csr_array((np.ones(len(programs)), (programs, np.arange(len(programs)))))

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        """Each posterior's mode and width under the normal law, by Newton's method within a bracket."""
        fills, add, reach = self.fills, self._adder, self._reach
        mode = np.zeros(add.shape[0])
        low, high = mode - np.inf, mode + np.inf
        longest = np.full(len(mode), 2 / self.program_spread)
        for _ in range(_MOST_STEPS):
            full, vacant = np.exp(log_fill(self._base + reach * mode[fills.programs]))
            slope = add @ (reach * _pull(fills.filled, fills.seats, full, vacant)) - mode
            curvature = add @ (reach**2 * _firmness(fills.filled, fills.seats, full, vacant)) + 1
            if (moving := slope**2 > 1e-12 * curvature).sum() == 0:
                break
            low, high = np.where(slope > 0, mode, low), np.where(slope > 0, high, mode)
            longest = np.minimum(longest * 1.2, (high - low) * 0.7)
            mode = mode + moving * np.clip(slope / curvature, -longest, longest)
        return mode, curvature**-0.5

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        return log_fill(self.index)

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        return np.exp(self._logs[0]), np.exp(self._logs[1])

    @cached_property
    def _log_joint(self) -> Array:
        filled, seats = self.fills.filled[:, None], self.fills.seats[:, None]
        counts = self._adder @ (filled * self._logs[0] + (seats - filled) * self._logs[1])
        return counts + self._prior[0] + self._rule[1] + np.log(self._peaks[1])[:, None]

    @cached_property
    def _jacobian(self) -> Array:
        """Rows × nodes × (P + 3): the index's slopes. The last is in the effect of the row's own region."""
        design, nodes = self.fills.design, self.nodes[self.fills.programs]
        slopes = np.empty((*nodes.shape, design.shape[1] + 3))
        slopes[..., :-3] = design[:, None]
        slopes[..., -3] = self._loading[:, None] * nodes
        slopes[..., -2] = self._earlier[:, None] * self.program_spread * nodes
        slopes[..., -1] = 1.0
        return slopes

    @cached_property
    def _node_scores(self) -> tuple[Array, Array]:
        """Each program's mean score, and its scores at the nodes less that mean."""
        pull = _pull(self.fills.filled[:, None], self.fills.seats[:, None], *self._shares)
        by_row = (pull[..., None] * self._jacobian).reshape(len(pull), -1)
        scores = (self._adder @ by_row).reshape(*self.nodes.shape, -1)
        if self.law is not None:
            scores[..., self.fills.bends] = self._prior[1] @ self.law.slopes
        mean = np.einsum("gn,gnp->gp", self.weights, scores)
        return mean, scores - mean[:, None]

    def _widened(self, columns: Array, regions: Array) -> Array:
        """The last column moved to the place of each row's region."""
        own = regions[:, None] == np.arange(len(self.region_effects))
        return np.hstack([columns[:, :-1], columns[:, -1:] * own])


def _pull(filled: Array, seats: Array, full: Array, vacant: Array) -> Array:
    """The slope of the binomial log-likelihood in the index."""
    return (filled * vacant - (seats - filled) * full) / (1 + vacant)


def _firmness(filled: Array, seats: Array, full: Array, vacant: Array) -> Array:
    """Minus its second derivative, which is positive everywhere."""
    room = 1 + vacant
    return (2 * seats - filled) * full * vacant / (room * room * room)


def _rough_guess(fills: Fills) -> Array:
    """Least squares on the index that each row's own fill rate implies."""
    rate, size, is_open = (fills.filled + 0.5) / (fills.seats + 1), fills.design.shape[1], fills.seats > 0
    target = (np.log(rate**2 / (1 - rate)) - fills.offsets)[is_open]
    columns = np.flatnonzero(fills.free[:size])
    design = fills.design[np.ix_(is_open, columns)]
    guess = np.zeros(len(fills.free))
    guess[columns] = _positive_inverse(design.T @ design) @ design.T @ target
    guess[size : size + 2] = max(np.std(target - design @ guess[columns]), 0.1), 1.0
    return guess


def _positive_inverse(matrix: Array) -> Array:
    """The inverse with every eigenvalue made positive, so that a step climbs. Flat directions get zero."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    kept = np.abs(values) > 1e-13 * len(size)
    vectors = vectors[:, kept] / size[:, None]
    return (vectors / np.abs(values[kept])) @ vectors.T


def _region_spread(curvature: Array, slope: Array, effects: Array, free: Array, regions: Array) -> float:
    """The regions' most probable standard deviation, with the likelihood taken as quadratic."""
    from scipy.optimize import minimize_scalar

    # The programs' standard deviation is held, since with it the likelihood need not be concave.
    others = np.flatnonzero(free[: regions[0] - 2])
    across = curvature[np.ix_(regions, others)]
    through = across @ _positive_inverse(curvature[np.ix_(others, others)])
    net = curvature[np.ix_(regions, regions)] - through @ across.T
    values, vectors = np.linalg.eigh(net)
    signal = vectors.T @ (slope[regions] - through @ slope[others] + net @ effects)
    signal, values = signal[values > 1e-9], values[values > 1e-9]

    def loss(log_spread: float) -> float:
        variance = np.exp(2 * log_spread)
        fit = np.log1p(variance * values) + signal**2 / values / (1 + variance * values)
        return float(fit.sum() / 2 - log_spread + np.exp(log_spread) / _SPREAD_SCALE)

    return float(np.exp(minimize_scalar(loss, bounds=(-9, 4), options={"xatol": 1e-7}).x))
