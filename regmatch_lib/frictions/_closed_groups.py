"""Pin down the singles of groups that match almost wholly among themselves.

With as many applicants as seats and large utilities, a group's singles vanish in the rounding error of
its margins, yet their ratio sets its wages. Summing the group's margins cancels its inner matches
exactly and leaves an equation among the small terms alone, which is solved here in logs.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from regmatch_lib.aggregate._balance import bordered, clusters, tree_cuts
from regmatch_lib.frictions._log_functions import ROUNDING, Kernel, LogMatches, log_column_sums, shares_of

# A flow below this share of a type's mass leaves too few digits in the margin to fix the singles.
LOG_WEAK = np.log(1e-5)


class _Group(NamedTuple):
    """Masks run over the X + Y types. The group's equation replaces its leader's margin."""

    leader: int
    members: ndarray
    spare_seats: float


def balance_closed_groups(
    kernel: Kernel, applicants: ndarray, seats: ndarray, rows: ndarray, columns: ndarray, logs: LogMatches
) -> tuple[ndarray, ndarray] | None:
    """Corrected log singles (the same arrays if there is nothing to do), or None if Newton fails."""
    masses, count = np.concatenate([applicants, seats]), len(applicants)
    for attempt in range(min(30 + 4 * count, 200)):
        groups = _closed_groups(logs.value, rows, columns, masses)
        if not groups and attempt == 0:
            return rows, columns
        equations = _Equations(logs, rows, columns, masses, groups)
        errors = equations.errors
        if np.abs(errors).max() <= 5e-13 + 16 * ROUNDING * (np.abs(rows).max() + np.abs(columns).max()):
            return rows, columns
        try:
            step = equations.newton_step()
        except np.linalg.LinAlgError:
            return None
        # The equations are nearly piecewise linear: follow the step to just past its first bend.
        start, short = np.concatenate([rows, columns]), 0.0
        length = long = min(1.0, (1 + 4 * np.abs(errors).max()) / np.abs(step).max())
        for _ in range(40):
            rows, columns = np.split(start + length * step, [count])
            logs = kernel.evaluate(rows, columns)
            reached = _Equations(logs, rows, columns, masses, groups).errors
            bend = np.abs(reached - (1 - length) * errors).max()
            if bend <= 1 and (length == long or bend >= 0.25):
                break
            short, long = (length, long) if bend <= 1 else (short, length)
            length = (short + long) / 2
    return None


def _closed_groups(log_matches: ndarray, rows: ndarray, columns: ndarray, masses: ndarray) -> list[_Group]:
    """The sets of types, smallest first, that meet the rest and the outside option only weakly."""
    count, least = len(rows), np.log(masses) + LOG_WEAK
    if (rows > least[:count]).all() or (columns > least[count:]).all():
        return []
    flows = bordered(log_matches, rows, columns, -np.inf)
    cluster = clusters(flows > least.max())
    source, sink = np.append(cluster[:count], cluster[-1]), cluster[count:]
    groups, covered = [], np.zeros(len(masses), dtype=bool)
    for inside in reversed(tree_cuts(flows, source, sink, cluster.max() + 1, cluster[-1])):
        members, senders, receivers = inside[cluster[:-1]], inside[source], inside[sink]
        leader = int(np.argmax(np.where(members & ~covered, masses, 0)))
        covered |= members
        crossing = flows[senders][:, ~receivers], flows[:, receivers][~senders]
        if max(part.max(initial=-np.inf) for part in crossing) < least[members].max():
            spare = masses[count:][members[count:]].sum() - masses[:count][members[:count]].sum()
            groups.append(
                _Group(leader, members, spare * (abs(spare) > 8 * ROUNDING * masses[members].sum()))
            )
    return groups


class _Equations:
    """Every type's margin in logs, with each group's balance in place of its leader's."""

    def __init__(
        self, logs: LogMatches, rows: ndarray, columns: ndarray, masses: ndarray, groups: list[_Group]
    ) -> None:
        self.value, self.by_row, self.by_column = (np.broadcast_to(part, logs.value.shape) for part in logs)
        self.singles, self.count, self.groups = np.concatenate([rows, columns]), len(rows), groups
        self.is_row = np.arange(len(masses)) < self.count
        matched = np.concatenate([log_column_sums(self.value.T), log_column_sums(self.value)])
        self.totals = np.logaddexp(self.singles, matched)
        self.errors = self.totals - np.log(masses)
        for group in groups:
            own, other = (self.outflow(*side)[0] for side in self.sides(group))
            self.errors[group.leader] = own - other

    def sides(self, group: _Group) -> list[tuple[ndarray, ndarray, float]]:
        """The arguments of `outflow` for the two sides that must balance, the leader's first."""
        members, is_row = group.members, self.is_row
        applicants = members & is_row, ~members & ~is_row, group.spare_seats
        programs = members & ~is_row, ~members & is_row, -group.spare_seats
        return [applicants, programs] if is_row[group.leader] else [programs, applicants]

    def outflow(
        self, senders: ndarray, receivers: ndarray, spare: float
    ) -> tuple[float, tuple[ndarray, ...]]:
        """log(the senders' singles + their matches with the receivers + spare), and where those are."""
        ends = senders | receivers
        block = np.ix_(ends[: self.count], ends[self.count :])
        terms = [self.singles[senders], self.value[block].ravel(), [np.log(spare) if spare > 0 else -np.inf]]
        return np.logaddexp.reduce(np.concatenate(terms)), block

    def outflow_slopes(self, senders: ndarray, receivers: ndarray, spare: float) -> ndarray:
        total, block = self.outflow(senders, receivers, spare)
        shares, slopes = np.exp(self.value[block] - total), np.zeros(len(senders))
        by_row, by_column = shares * self.by_row[block], shares * self.by_column[block]
        slopes[senders | receivers] = np.concatenate([by_row.sum(axis=1), by_column.sum(axis=0)])
        slopes[senders] += np.exp(self.singles[senders] - total)
        return slopes

    def newton_step(self) -> ndarray:
        """Programs whose margin answers to their own vacancies are solved out, leaving a small system."""
        count, errors = self.count, self.errors
        of_row, of_column = (
            shares_of(self.value, whole) for whole in (self.totals[:count, None], self.totals[count:])
        )
        own = np.exp(self.singles - self.totals)
        own += np.concatenate([(of_row * self.by_row).sum(axis=1), (of_column * self.by_column).sum(axis=0)])
        dense = self.is_row | (own < 1e-4)
        dense[[group.leader for group in self.groups]] = True
        kept, through_rows = np.flatnonzero(dense), (of_column * self.by_row).T
        jacobian = np.zeros((len(kept), len(dense)))
        jacobian[:count, count:], jacobian[count:, :count] = (
            of_row * self.by_column,
            through_rows[dense[count:]],
        )
        jacobian[np.arange(len(kept)), kept] = own[kept]
        for group in self.groups:
            mine, theirs = (self.outflow_slopes(*side) for side in self.sides(group))
            jacobian[np.searchsorted(kept, group.leader)] = mine - theirs
        passed_on, through_rows = jacobian[:, ~dense] / own[~dense], through_rows[~dense[count:]]
        system = jacobian[:, dense] + 1e-15 * np.eye(len(kept))
        system[:, :count] -= passed_on @ through_rows
        step = np.empty(len(dense))
        step[dense] = np.linalg.solve(system, passed_on @ errors[~dense] - errors[dense])
        step[~dense] = -(errors[~dense] + through_rows @ step[:count]) / own[~dense]
        return step
