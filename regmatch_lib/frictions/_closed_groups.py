"""Pin down the singles of groups that match almost wholly among themselves.

With as many applicants as seats and large utilities, a group's singles vanish in the rounding error of
its margins, yet their ratio sets its wages. Summing the group's margins cancels its inner matches
exactly and leaves an equation among the small terms alone, which is solved here in logs.
"""

import numpy as np
from numpy import ndarray
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from regmatch_lib.frictions._log_functions import ROUNDING, Kernel, LogMatches

# A flow below this share of a type's mass leaves too few digits in the margin to fix the singles.
LOG_WEAK = np.log(1e-5)

# The applicant type whose margin the group's equation replaces, and a mask of the X + Y members.
Group = tuple[int, ndarray]


def balance_closed_groups(
    kernel: Kernel, applicants: ndarray, seats: ndarray, rows: ndarray, columns: ndarray, logs: LogMatches
) -> tuple[ndarray, ndarray] | None:
    """Corrected log singles (the same arrays if there is nothing to do), or None if Newton fails."""
    masses, count = np.concatenate([applicants, seats]), len(applicants)
    for attempt in range(min(30 + 4 * count, 200)):
        groups = _closed_groups(logs.value, rows, columns, masses)
        if not groups and attempt == 0:
            return rows, columns
        errors, jacobian = _equations(logs, rows, columns, masses, groups)
        if np.abs(errors).max() <= 5e-13 + 16 * ROUNDING * (np.abs(rows).max() + np.abs(columns).max()):
            return rows, columns
        try:
            step = np.linalg.solve(jacobian + 1e-15 * np.eye(len(masses)), -errors)
        except np.linalg.LinAlgError:
            return None
        # The equations are nearly piecewise linear: follow the step to just past its first bend.
        start, short = np.concatenate([rows, columns]), 0.0
        length = long = min(1.0, (1 + 4 * np.abs(errors).max()) / np.abs(step).max())
        for _ in range(40):
            rows, columns = np.split(start + length * step, [count])
            logs = kernel.evaluate(rows, columns)
            bend = np.abs(_equations(logs, rows, columns, masses, groups)[0] - (1 - length) * errors).max()
            if bend <= 1 and (length == long or bend >= 0.25):
                break
            short, long = (length, long) if bend <= 1 else (short, length)
            length = (short + long) / 2
    return None


def _closed_groups(log_matches: ndarray, rows: ndarray, columns: ndarray, masses: ndarray) -> list[Group]:
    """Merge types along their largest flows; a group that meets the rest only weakly is closed."""
    count, size = len(rows), len(masses)
    singles, log_masses = np.concatenate([rows, columns]), np.log(masses)
    strong = singles > log_masses + LOG_WEAK
    if strong[:count].all() or strong[count:].all():
        return []
    # Being single is a flow to one more node, the outside.
    pairs = np.nonzero(np.isfinite(log_matches))
    tails = np.concatenate([pairs[0], np.arange(size)])
    heads = np.concatenate([pairs[1] + count, np.full(size, size)])
    flows = np.concatenate([log_matches[pairs], singles])
    large = flows > log_masses.max() + LOG_WEAK
    graph = coo_array((np.ones(large.sum()), (tails[large], heads[large])), shape=(size + 1, size + 1))
    labels = connected_components(graph, directed=False)[1]
    between = np.flatnonzero(labels[tails] != labels[heads])
    merged, groups = DisjointSet(labels), []
    outside, replaced = labels[size], np.zeros(size, dtype=bool)
    for edge in between[np.argsort(-flows[between])]:
        ends = labels[tails[edge]], labels[heads[edge]]
        if merged.connected(*ends):
            continue
        sides = [
            np.isin(labels[:size], list(merged.subset(end)))
            for end in ends
            if not merged.connected(end, outside)
        ]
        members = min(sides, key=lambda side: masses[side].sum())
        leader = int(np.argmax(np.where(members & ~replaced, masses, 0)))
        replaced[leader] = True
        if flows[edge] < log_masses[members].max() + LOG_WEAK:
            groups.append((leader, members))
        merged.merge(*ends)
        if merged.n_subsets == 1:
            break
    return groups


def _equations(
    logs: LogMatches, rows: ndarray, columns: ndarray, masses: ndarray, groups: list[Group]
) -> tuple[ndarray, ndarray]:
    """Every type's margin in logs, with each group's balance in place of its leader's; and their slopes."""
    count = len(rows)
    value, by_row, by_column = (np.broadcast_to(part, logs.value.shape) for part in logs)
    row_totals = np.logaddexp(rows, np.logaddexp.reduce(value, axis=1))
    column_totals = np.logaddexp(columns, np.logaddexp.reduce(value, axis=0))
    of_row, of_column = np.exp(value - row_totals[:, None]), np.exp(value - column_totals)
    errors = np.concatenate([row_totals, column_totals]) - np.log(masses)
    row_own = np.exp(rows - row_totals) + (of_row * by_row).sum(axis=1)
    column_own = np.exp(columns - column_totals) + (of_column * by_column).sum(axis=0)
    jacobian = np.block(
        [[np.diag(row_own), of_row * by_column], [(of_column * by_row).T, np.diag(column_own)]]
    )
    is_row, singles = np.arange(len(masses)) < count, np.concatenate([rows, columns])

    def outflow(senders: ndarray, receivers: ndarray, spare: float) -> tuple[float, ndarray]:
        """log(the senders' singles + their matches with the receivers + spare), and its gradient."""
        ends = senders | receivers
        block = np.ix_(ends[:count], ends[count:])
        terms = [singles[senders], value[block].ravel(), [np.log(spare) if spare > 0 else -np.inf]]
        total = np.logaddexp.reduce(np.concatenate(terms))
        shares, gradient = np.exp(value[block] - total), np.zeros(len(masses))
        gradient[ends] = np.concatenate([(shares * by_row[block]).sum(1), (shares * by_column[block]).sum(0)])
        gradient[senders] += np.exp(singles[senders] - total)
        return total, gradient

    for leader, members in groups:
        spare_seats = masses[members & ~is_row].sum() - masses[members & is_row].sum()
        if abs(spare_seats) <= 8 * ROUNDING * masses[members].sum():
            spare_seats = 0.0
        left, left_slope = outflow(members & is_row, ~members & ~is_row, spare_seats)
        right, right_slope = outflow(members & ~is_row, ~members & is_row, -spare_seats)
        sign = 1 if is_row[leader] else -1
        errors[leader], jacobian[leader] = sign * (left - right), sign * (left_slope - right_slope)
    return errors, jacobian
