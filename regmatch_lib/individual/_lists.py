"""Read users' rank lists, scores, capacities and regional caps into arrays."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from numbers import Integral, Real
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import (
    UNLISTED,
    Array,
    Seed,
    as_labels,
    as_matrix,
    as_number,
    as_vector,
    generator,
    group_codes,
    listed,
    positions,
    quoted,
    refuse_sparse,
    unknown_label,
    whole_numbers,
)
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib.model import Quotas

# ---- Turn users' rank lists and score tables into arrays of listed pairs.


NOBODY = -1
_SIDES = ("applicants", "programs")

# {owner: [names, best first]} or {owner: {name: score}}; or scores, applicants (rows) by programs (columns).
RankLists: TypeAlias = Mapping[Any, Iterable[Any]] | pd.Series | pd.DataFrame | Array
# Whose numbers are ranks rather than scores: both sides', neither's, one side's, or not said.
Ranks: TypeAlias = bool | Literal["applicants", "programs"] | None


@dataclass(frozen=True, eq=False)
class OneSide:
    """One side's lists, end to end, each from best to worst."""

    owner: Array
    choice: Array
    rank: Array  # 0 is best; tied choices share a rank
    owner_count: int
    choice_count: int

    @cached_property
    def starts(self) -> Array:
        """Where each list begins, and where the last one ends."""
        return np.searchsorted(self.owner, np.arange(self.owner_count + 1))

    @cached_property
    def sorted_pairs(self) -> tuple[Array, Array]:
        """A code for each listed pair, in rising order, and the entry that each code came from."""
        return sorted_with_order(self.owner * self.choice_count + self.choice)

    @cached_property
    def tiers(self) -> Array:
        """For each entry, its group of tied choices, numbered from 0 through all the lists."""
        return ((np.diff(self.owner, prepend=-1) != 0) | (np.diff(self.rank, prepend=-1) != 0)).cumsum() - 1

    def rank_of(self, owner: Array, choice: Array) -> Array:
        """How each owner ranks the corresponding choice."""
        codes, entries = self.sorted_pairs
        ranks = np.full(len(owner), UNLISTED)
        if len(codes):
            # Searching in rising order stays within the cache.
            wanted, order = sorted_with_order(owner * self.choice_count + choice)
            found = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
            ranks[order] = np.where(codes[found] == wanted, self.rank[entries[found]], UNLISTED)
        return ranks

    def without_ties(self, lottery: Array) -> OneSide:
        """Strict lists, in which the lower lottery number wins a tie."""
        places = np.arange(len(self.owner)) - self.starts[self.owner]
        if (places == self.rank).all():
            return self
        _, order = sorted_with_order(self.tiers * self.choice_count + lottery[self.choice])
        return OneSide(self.owner, self.choice[order], places, self.owner_count, self.choice_count)


@dataclass(frozen=True, eq=False)
class Preferences:
    """Both sides' lists and the programs' seats, with everybody known by position."""

    applicants: pd.Index
    programs: pd.Index
    capacities: Array
    applicant_lists: OneSide
    program_lists: OneSide
    provenance: Provenance

    @cached_property
    def priority(self) -> Array:
        """For each entry of the applicants' lists, how that program ranks that applicant."""
        return self.program_lists.rank_of(self.applicant_lists.choice, self.applicant_lists.owner)

    def lotteries(self, seed: Seed) -> tuple[Array, Array]:
        """One lottery over programs settles every applicant's ties, and one over applicants the programs'."""
        random = generator(seed)
        return random.permutation(len(self.programs)), random.permutation(len(self.applicants))

    def without_ties(self, seed: Seed) -> Preferences:
        over_programs, over_applicants = self.lotteries(seed)
        by_applicant = self.applicant_lists.without_ties(over_programs)
        by_program = self.program_lists.without_ties(over_applicants)
        if by_applicant is self.applicant_lists and by_program is self.program_lists:
            return self
        sides = {
            "applicants'": by_applicant is self.applicant_lists,
            "programs'": by_program is self.program_lists,
        }
        whose = " and ".join(side for side, strict in sides.items() if not strict)
        drawn = f" with seed {seed}" if isinstance(seed, Integral) else ""
        note = (
            f"A lottery{drawn} broke the ties in the {whose} lists. Another seed may give another matching."
        )
        return replace(
            self,
            applicant_lists=by_applicant,
            program_lists=by_program,
            provenance=self.provenance.noted(Note(note, serious=True)),
        )


def as_preferences(
    applicant_lists: Any, program_lists: Any, capacities: Any, ranks: Ranks = None
) -> Preferences:
    if not (
        ranks is None or isinstance(ranks, bool | np.bool_) or (isinstance(ranks, str) and ranks in _SIDES)
    ):
        raise InputError(f"ranks is {ranks!r}, but must be True, False, 'applicants' or 'programs'.")
    # Only pandas objects hold caveats, and looking through a dict of a million lists would be slow.
    given = applicant_lists, program_lists, capacities
    provenance = provenance_of(*(one for one in given if not isinstance(one, Mapping)))
    applicant_lists = _as_dict_or_table("applicant_lists", applicant_lists, ranks)
    program_lists = _as_dict_or_table("program_lists", program_lists, ranks)
    applicants = _names("applicant_lists", "applicant", applicant_lists, 0)
    if isinstance(program_lists, pd.DataFrame):
        program_lists = _applicants_down(program_lists, set(applicants))
    programs = _names("program_lists", "program", program_lists, 1)

    def side(axis: int, lists: Any) -> OneSide:
        name = f"{_SIDES[axis][:-1]}_lists"
        if isinstance(lists, pd.DataFrame):
            lists = _scores(name, lists, applicants, programs)
            lists = lists.T if axis else lists
        if ranks is None:
            _warn_if_ranks(name, lists)
        elif ranks in (True, _SIDES[axis]):
            lists = _ranks_as_scores(name, lists)
        owners, choices = (programs, applicants) if axis else (applicants, programs)
        return _from_dict(lists, owners, choices) if isinstance(lists, Mapping) else _from_scores(lists)

    by_applicant, by_program = side(0, applicant_lists), side(1, program_lists)
    seats = whole_numbers("capacities", capacities, programs, "program")
    return Preferences(applicants, programs, seats, by_applicant, by_program, provenance)


def _warn_if_ranks(name: str, lists: Mapping | Array) -> None:
    """Read as scores, ranks would give everybody their last choice. The first rows are enough to tell."""
    if isinstance(lists, Mapping):
        scored = (row.values() for row in islice(lists.values(), 50) if isinstance(row, Mapping))
        rows = [np.array([value for value in row if isinstance(value, Real)], float) for row in scored]
    else:
        rows = list(lists[:50])
    counting = other = 0
    for row in rows:
        # Zero, or one high number such as 99, often stands for "not ranked".
        values, high = np.sort(row[(row > 0) & (row <= len(row))]), np.unique(row[row > len(row)])
        if len(values) + len(high) < 2:
            continue
        # Those who tie may share the first of their places, the next whole number, or the mean.
        first, last = np.searchsorted(values, values) + 1, np.searchsorted(values, values, side="right")
        ways = first, np.unique(values, return_inverse=True)[1] + 1, (first + last) / 2
        if len(high) > 1 or not any(np.array_equal(values, ranked) for ranked in ways):
            other += 1
        else:
            counting += len(set(values)) > max(1, len(values) / 2)
    if counting > 4 * other:
        message = Note(
            f"The numbers in {name} run 1, 2, 3, ... like ranks, but are read as scores, so 1 is the worst.",
            f"If 1 is the best, pass ranks=True, or ranks='{name.split('_')[0]}s' for this side alone. "
            "If they are scores, pass ranks=False.",
            serious=True,
        )
        warnings.warn(message, RegmatchWarning, stacklevel=5)


def _ranks_as_scores(name: str, lists: Any) -> Any:
    def turned(ranks: Array) -> Array:
        if (low := (ranks < 1) & (ranks > -np.inf)).any():
            raise InputError(
                f"{name} has a rank of {ranks[low].flat[0]:g}, but the best rank is 1. Give NaN for whoever "
                "is not ranked, as table.where(table > 0) does, or add 1 to ranks that start at 0."
            )
        return np.where(ranks > -np.inf, -ranks, -np.inf)

    def row_of(row: Mapping) -> dict:
        return {key: float(turned(np.array(x))) if isinstance(x, Real) else x for key, x in row.items()}

    if isinstance(lists, Mapping):
        return {owner: row_of(row) if isinstance(row, Mapping) else row for owner, row in lists.items()}
    return turned(lists)


def _as_dict_or_table(name: str, given: Any, ranks: Ranks) -> Any:
    refuse_sparse(name, given)
    if isinstance(given, Mapping | pd.DataFrame):
        return given
    if isinstance(given, pd.Series):
        return dict(zip(as_labels(name, "name", given.index), given))
    if (
        isinstance(given, np.ndarray)
        and given.ndim == 2
        and given.dtype.kind in ("f" if ranks is None else "fiu")
    ):
        return pd.DataFrame(given)
    # Rows of whole numbers could be either, and a wrong guess would go unnoticed.
    raise InputError(
        f"{name} is a {type(given).__name__}. Give rank lists as a dict, such as dict(enumerate(lists)), "
        "or scores as a DataFrame of applicants by programs. For an array of whole numbers, say whether they "
        "are ranks with ranks=True or False."
    )


def _applicants_down(scores: pd.DataFrame, applicants: set) -> pd.DataFrame:
    """The programs' scores, turned round if their labels leave no doubt that applicants run across."""
    rows, across = set(scores.index), set(scores.columns) == applicants
    if rows == applicants:
        return scores
    if isinstance(scores.index, pd.RangeIndex) or (across and rows < applicants):
        raise InputError(
            f"program_lists has {len(rows):,} rows, which are not the {len(applicants):,} applicants. "
            "Scores are applicants (rows) by programs (columns) for both sides, with NaN for unacceptable."
        )
    return scores.T if across else scores


def _names(where: str, kind: str, lists: Any, axis: int) -> pd.Index:
    if isinstance(lists, pd.DataFrame):
        return as_labels(where, kind, lists.axes[axis]).rename(kind)
    # As objects, names come back exactly as they were given.
    return as_labels(where, kind, pd.Index(list(lists), dtype=object, name=kind, tupleize_cols=False))


def _scores(name: str, table: pd.DataFrame, applicants: pd.Index, programs: pd.Index) -> Array:
    if table.empty:
        return np.full((len(applicants), len(programs)), -np.inf)
    filled = pd.DataFrame(np.where(table.isna(), -np.inf, table), table.index, table.columns)
    kinds = ("applicant", "program")
    return as_matrix(name, filled, applicants, programs, "surplus", kinds=kinds, default=-np.inf)


def _from_scores(scores: Array) -> OneSide:
    order = np.argsort(-scores, axis=1, kind="stable")
    falling = np.take_along_axis(scores, order, axis=1)
    ranks = np.zeros(scores.shape, np.int64)
    np.cumsum(falling[:, 1:] < falling[:, :-1], axis=1, out=ranks[:, 1:])
    acceptable = falling > -np.inf
    return OneSide(np.nonzero(acceptable)[0], order[acceptable], ranks[acceptable], *scores.shape)


def _from_dict(given: Mapping, owners: pd.Index, choices: pd.Index) -> OneSide:
    places = dict(zip(choices.tolist(), range(len(choices))))
    rows = list(given.values())
    if (codes := plain_codes(rows, places)) is None:
        tiered = [_tiers(_whose(owners, at), row, places, choices) for at, row in enumerate(rows)]
        rows = [list(chain.from_iterable(tiers)) for tiers in tiered]
        codes = np.fromiter(chain.from_iterable(rows), np.int64)
        ranks = np.array([rank for tiers in tiered for rank, tier in enumerate(tiers) for _ in tier], int)
    else:
        ranks = None
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    owner = np.repeat(np.arange(len(rows)), lengths)
    if ranks is None:
        ranks = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
    lists = OneSide(owner, codes, ranks, len(owners), len(choices))
    pairs, entries = lists.sorted_pairs
    if (repeats := entries[1:][pairs[1:] == pairs[:-1]]).size:
        names = listed(choices[np.unique(codes[repeats[owner[repeats] == owner[repeats[0]]]])])
        raise InputError(f"{_whose(owners, owner[repeats[0]])} repeats {names}. List each name once.")
    return lists


def _whose(owners: pd.Index, at: int) -> str:
    return f"The list of {owners.name} {quoted(owners[at])}"


def _tiers(where: str, row: Any, places: dict[Hashable, int], choices: pd.Index) -> list[list[int]]:
    """One list as groups of tied codes, best first."""

    def code(name: Any) -> int:
        try:
            return places[name]
        except (KeyError, TypeError):
            raise unknown_label(where, str(choices.name), name, places) from None

    if isinstance(row, Mapping):
        by_score: dict[float, list[int]] = {}
        for name, score in row.items():
            place = f"{where}: the score of {quoted(name)}"
            value = -np.inf if pd.isna(score) is True else as_number(place, score, "surplus")
            by_score.setdefault(value, []).append(code(name))
        return [by_score[score] for score in sorted(by_score, reverse=True) if score > -np.inf]
    if isinstance(row, pd.Series):
        raise InputError(f"{where} is a Series. Use .tolist() for names in order, or .to_dict() for scores.")
    if isinstance(row, str | bytes | set | frozenset) or not isinstance(row, Iterable):
        raise InputError(f"{where} is {row!r}, but must be a list of names, best first; [] accepts nobody.")
    tiers = [list(map(code, entry)) if _is_tie(entry, places) else [code(entry)] for entry in row]
    return [tier for tier in tiers if tier]


def _is_tie(entry: Any, places: dict[Hashable, int]) -> bool:
    return isinstance(entry, set | list) or (isinstance(entry, frozenset) and entry not in places)


# ---- Regional caps on a market of individuals, and the targets and turns that share them out.


@dataclass(frozen=True, eq=False)
class Regions:
    names: pd.Index
    code: Array  # one a program
    caps: Array  # one a region; UNLISTED for none
    provenance: Provenance

    def totals(self, by_program: Array) -> Array:
        return np.bincount(self.code, by_program, len(self.names)).astype(np.int64)


def as_regions(regions: Any, caps: Any, programs: pd.Index) -> Regions:
    code, names = group_codes(
        "regions", "region", ["all"] * len(programs) if regions is None else regions, programs
    )
    if isinstance(caps, Quotas):
        if any(caps.floors.values()) or caps.groups or caps.types:
            raise InputError("Flexible DA takes caps on regions only. optimal_assignment takes any quota.")
        caps = caps.caps
    limits = as_vector("caps", {} if caps is None else caps, names, "region", "cap", default=np.inf)
    return Regions(names, code, whole_caps(limits), provenance_of(regions, caps))


def whole_caps(caps: Array) -> Array:
    """People come whole, so a cap of 2.5 is a cap of 2; but 0.7 × 90 is 63, whatever the last bit says."""
    return np.floor(np.minimum(caps, UNLISTED) + 1e-9).astype(np.int64)


def as_targets(targets: Any, regions: Regions, capacities: Array, programs: pd.Index) -> Array:
    if targets is None:
        return proportional_targets(regions, capacities)
    counts = whole_numbers("targets", targets, programs, "program", default=0)
    totals = regions.totals(counts)
    if (over := totals > regions.caps).any():
        at = over.argmax()
        raise InputError(
            f"The targets in the region {quoted(regions.names[at])} add up to {totals[at]:,}, above its cap "
            f"of {regions.caps[at]:,}. Lower the targets or raise the cap."
        )
    if (over := counts > capacities).any():
        at = over.argmax()
        raise InputError(
            f"The target for the program {quoted(programs[at])} is {counts[at]:,}, above its capacity of "
            f"{capacities[at]:,}. Lower the target."
        )
    return counts


def proportional_targets(regions: Regions, capacities: Array) -> Array:
    """Each cap shared in proportion to capacity. Odd places go to the largest remainders, then the first."""
    seats = regions.totals(capacities)
    shared = np.minimum(regions.caps, seats)
    targets, remainders = np.divmod(capacities * shared[regions.code], np.maximum(seats, 1)[regions.code])
    place = places_in_group(regions.code, remainders.max(initial=0) - remainders)
    return targets + (place < (shared - regions.totals(targets))[regions.code])


def as_turns(order: Any, programs: pd.Index) -> Array:
    """Each program's place in the order of turns."""
    if order is None:
        return np.arange(len(programs))
    if isinstance(order, str | set | frozenset | dict) or not np.iterable(order):
        raise InputError(f"order is a {type(order).__name__}, but must be a list of the programs.")
    places = positions("order", "program", as_labels("order", "program", order).tolist(), programs)
    if len(places) < len(programs):
        raise InputError(f"order leaves out {listed(programs.delete(places))}. List every program once.")
    return np.argsort(places)


# ---- Number and sort millions of listed names, with few trips outside the processor's cache.


_BATCH = 1024


def plain_codes(rows: list, places: dict[Hashable, int]) -> Array | None:
    """The place of each listed name, or None unless the rows hold only known names and no ties."""
    if not set(map(type, rows)) <= {list, tuple}:
        return None
    # Lists mostly hold the very objects that are the keys, and finding those by address reads none of them.
    known = pd.Index(_addresses(list(places)))
    if (known.get_indexer(_addresses(next(_batches(rows)))) >= 0).all():
        codes = known.get_indexer(np.concatenate(list(map(_addresses, _batches(rows)))))
        if (codes >= 0).all():
            return codes.astype(np.int64, copy=False)
    try:
        # One call for all the look-ups lets their waits for memory overlap.
        return np.array(itemgetter(*chain.from_iterable(rows))(places), np.int64, ndmin=1)
    except (KeyError, TypeError):
        return None


def _batches(rows: list) -> Iterator[list]:
    batch: list = []
    for row in rows:
        batch += row
        if len(batch) >= _BATCH:
            yield batch
            batch = []
    yield batch


def _addresses(names: Sequence) -> Array:
    """The `id` of each, which is what an object array holds."""
    return np.frombuffer(np.fromiter(names, object, len(names)).tobytes(), np.intp)


def sorted_with_order(codes: Array) -> tuple[Array, Array]:
    """Codes of 0 or more in rising order, and the position that each came from."""
    bits = len(codes).bit_length()
    if int(codes.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(codes, kind="stable")
        return codes[order], order
    # Sorting each code together with its position is several times faster than argsort.
    packed = np.sort(codes << bits | np.arange(len(codes)))
    return packed >> bits, packed & (1 << bits) - 1


def places_in_group(group: Array, value: Array) -> Array:
    """How many in the same group come before each, by rising value (0 or more) and then by position."""
    _, order = sorted_with_order(group * (value.max(initial=0) + 1) + value)
    sizes = np.bincount(group)
    places = np.empty(len(group), np.int64)
    places[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places
