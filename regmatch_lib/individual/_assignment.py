"""The best matching of individuals under quotas, and the payoffs and taxes that make it stable."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._lp._columns import payoffs, solve_assignment
from regmatch_lib._lp._master import Master
from regmatch_lib.individual._proposals import NOBODY
from regmatch_lib.individual._transfers import as_individuals, magnitude, transfer_faults
from regmatch_lib.individual._valued import ValuedMatching
from regmatch_lib.model._arrays import QuotaArrays
from regmatch_lib.model._errors import ConvergenceError, InfeasibleError, InputError
from regmatch_lib.model._inputs import Array, as_matrix, listed, quoted
from regmatch_lib.model._outcome import TOLERANCE
from regmatch_lib.model._quotas import Quotas, as_quotas
from regmatch_lib.model._summary import Summary


def optimal_assignment(
    surplus: Any,
    regions: Any = None,
    quotas: Quotas | None = None,
    *,
    applicant_outside: Any = None,
    seat_outside: Any = None,
    progress: bool = True,
) -> "OptimalAssignment":
    """The matching that maximises total surplus within the quotas, and what makes it stable.

    surplus: I applicants × J seats, with -inf for a forbidden pair; or the result of `draw_individuals`,
        which brings its own regions and outside options.
    regions: J region names. quotas: floors are rounded up and caps down, to whole people.
    applicant_outside, seat_outside: payoffs when unmatched, one number or one each; zero by default.

    Many taxes and payoffs may support the matching. Those reported are the quotas' taxes with the smallest
    sum of absolute values and, among these, the payoffs that are lowest for seats and best for applicants.
    """
    people = as_individuals(surplus, regions, applicant_outside, seat_outside)
    sample, bounds = people._sample, _in_whole_people(as_quotas(quotas)._bind(people.market))
    master = solve_assignment(sample, bounds, progress=progress)
    partner = _partners(master, len(sample.applicant_type), bounds)
    u, v = payoffs(sample, master)
    taxes = bounds.taxes(master.multipliers)
    residual = float(transfer_faults(sample, partner, u, v, taxes).relative.max(initial=0.0))
    result = OptimalAssignment(
        people.market,
        sample,
        people._applicant_names,
        people._seat_names,
        partner,
        u,
        v,
        taxes,
        bounds,
        master.multipliers,
        residual,
    )
    counts, signs = bounds.counts(sample.market, result.matches.to_numpy()), np.sign(master.multipliers)
    due = np.select(
        [signs > 0, signs < 0], [bounds.caps, bounds.floors], np.clip(counts, bounds.floors, bounds.caps)
    )
    if not residual < TOLERANCE or (counts != due).any():
        raise ConvergenceError(
            f"The assignment failed its check, with a residual of {residual:.2g} and {(counts != due).sum()} "
            "quotas off their bounds. The surpluses may span too many orders of magnitude: forbid a pair "
            "with -inf, force one with a smaller bonus, and round negligible ones to zero."
        )
    return result


@dataclass(frozen=True, repr=False, eq=False)
class OptimalAssignment(ValuedMatching):
    """A stable outcome under the optimal taxes. `residual` is its largest relative violation of stability."""

    _bounds: QuotaArrays
    _multipliers: Array
    residual: float

    @property
    def total_surplus(self) -> float:
        """The surplus of the matches, before taxes, plus the outside options of the unmatched."""
        sample, matched = self._sample, np.flatnonzero(self._partner != NOBODY)
        seats = self._partner[matched]
        alone = (
            np.delete(sample.applicant_shocks[:, -1], matched),
            np.delete(sample.seat_shocks[:, -1], seats),
        )
        return float(sample.pair_surplus(matched, seats).sum() + alone[0].sum() + alone[1].sum())

    @property
    def taxes(self) -> pd.Series:
        """Tax per match by region, summed over its quotas. Taxes on only some types are in `type_taxes`."""
        general = np.where(self._bounds.types.all(axis=1), self._multipliers, 0.0)
        return pd.Series(self._bounds.taxes(general)[0], self._market.region_names, name="tax")

    @property
    def type_taxes(self) -> pd.DataFrame:
        """The whole tax that each applicant type's match pays in each region."""
        return pd.DataFrame(self._type_taxes, self._market.types, self._market.region_names, copy=True)

    @property
    def quota_taxes(self) -> pd.Series:
        """Each quota's own tax."""
        names = pd.Index(self._bounds.names, name="quota", tupleize_cols=False)
        return pd.Series(self._multipliers, names, name="tax", copy=True)

    def wage_offers(self, applicant_values: Any) -> pd.DataFrame:
        """Wages, applicants by seats, at which deferred acceptance gives this matching and these payoffs.

        applicant_values: I × J, what each seat is worth to each applicant before wages; the rest of the
            surplus, less the tax, is the seat's.

        Each seat offers its partner u_i − U_ij, and anybody else a wage that leaves them worse off than
        unmatched (Ikegami, Iwasaki, Matsushita and Okumura, Proposition A.1).
        """
        names = self._applicant_names, self._seat_names
        values = as_matrix("applicant_values", applicant_values, *names, kinds=("applicant", "seat"))
        outside = self._sample.applicant_shocks[:, -1:]
        offers = outside - values - magnitude(outside, values)
        matched = np.flatnonzero(self._partner != NOBODY)
        pairs = matched, self._partner[matched]
        offers[pairs] = self._applicant_payoffs[matched] - values[pairs]
        return pd.DataFrame(offers, *names)

    def _summary(self) -> Summary:
        summary = super()._summary()
        tables = [summary.tables[0].assign(tax=self.taxes), *summary.tables[1:]]
        if not self._bounds.types.all() or not set(self._bounds.names) <= set(self._market.region_names):
            tables.insert(1, self.quota_taxes.to_frame())
        notes = [f"Residual {self.residual:.0e}.", *summary.notes]
        return Summary(f"Optimal assignment: {summary.title}", tables, notes)


def _in_whole_people(quotas: QuotaArrays) -> QuotaArrays:
    floors, caps = np.ceil(quotas.floors - 1e-9), np.floor(quotas.caps + 1e-9)
    if (empty := floors > caps).any():
        at = empty.argmax()
        raise InfeasibleError(
            f"No whole number of matches lies between the floor of {quotas.floors[at]:g} and the cap of "
            f"{quotas.caps[at]:g} for {quoted(quotas.names[at])}. Widen the range."
        )
    return replace(quotas, floors=floors, caps=caps)


def _partners(master: Master, count: int, quotas: QuotaArrays) -> Array:
    """Each applicant's seat. Within a cell, any pairing is as good as any other."""
    sides = []
    for side in (0, 1):
        choosers, cells, masses = master.choices(side)
        if (np.abs(masses - np.rint(masses)) > 1e-6).any():
            raise InputError(
                f"Under the quotas {listed(quotas.names)}, the optimum found splits people between seats, "
                "so there may be no matching that taxes support. This happens only when groups cross or "
                "a quota counts only some types: drop those, or use optimal_taxes on a market of types."
            )
        whole = masses > 0.5
        sides.append(choosers[whole][np.lexsort((choosers[whole], cells[whole]))])
    partner = np.full(count, NOBODY)
    partner[sides[0]] = sides[1]
    return partner
