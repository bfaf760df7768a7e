"""Turn users' rank lists and score tables into arrays of listed pairs."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.individual._codes import plain_codes, sorted_with_order
from regmatch_lib.model._draws import generator
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import (
    Array,
    as_labels,
    as_matrix,
    as_number,
    as_vector,
    listed,
    quoted,
    unknown_label,
)

# The rank of somebody who is not on a list: worse than any place on it.
UNLISTED = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Lists:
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

    def without_ties(self, lottery: Array) -> "Lists":
        """Strict lists, in which the lower lottery number wins a tie."""
        places = np.arange(len(self.owner)) - self.starts[self.owner]
        if (places == self.rank).all():
            return self
        order = np.lexsort((lottery[self.choice], self.rank, self.owner))
        return Lists(self.owner, self.choice[order], places, self.owner_count, self.choice_count)


@dataclass(frozen=True, eq=False)
class Preferences:
    applicants: pd.Index
    programs: pd.Index
    capacities: Array
    applicant_lists: Lists
    program_lists: Lists

    @cached_property
    def priority(self) -> Array:
        """For each entry of the applicants' lists, how that program ranks that applicant."""
        return self.program_lists.rank_of(self.applicant_lists.choice, self.applicant_lists.owner)

    def without_ties(self, seed: Any) -> "Preferences":
        """One lottery over programs settles every applicant's ties, and one over applicants the programs'."""
        random = generator(seed)
        by_applicant = self.applicant_lists.without_ties(random.permutation(len(self.programs)))
        by_program = self.program_lists.without_ties(random.permutation(len(self.applicants)))
        if by_applicant is self.applicant_lists and by_program is self.program_lists:
            return self
        return Preferences(self.applicants, self.programs, self.capacities, by_applicant, by_program)


def whole_numbers(
    name: str, values: Any, labels: pd.Index, kind: str, *, default: float | None = None, advice: str = ""
) -> Array:
    """One count for each label; one number stands for all."""
    numbers = as_vector(name, values, labels, kind, "count", default=default, broadcast=True)
    counts = np.rint(numbers)
    if (broken := np.abs(numbers - counts) > 1e-9).any():
        at = broken.argmax()
        raise InputError(
            f"{name} for {kind} {quoted(labels[at])} is {numbers[at]:.10g}, "
            f"but must be a whole number.{advice}"
        )
    return np.minimum(counts, UNLISTED).astype(np.int64)


def as_preferences(applicant_lists: Any, program_lists: Any, capacities: Any) -> Preferences:
    applicant_lists = _as_dict_or_table("applicant_lists", applicant_lists)
    program_lists = _as_dict_or_table("program_lists", program_lists)
    applicants = _names("applicant_lists", "applicant", applicant_lists, 0)
    if isinstance(program_lists, pd.DataFrame):
        program_lists = _applicants_down(program_lists, set(applicants))
    programs = _names("program_lists", "program", program_lists, 1)
    if isinstance(applicant_lists, pd.DataFrame):
        by_applicant = _from_scores(_scores("applicant_lists", applicant_lists, applicants, programs))
    else:
        by_applicant = _from_dict(applicant_lists, applicants, programs)
    if isinstance(program_lists, pd.DataFrame):
        by_program = _from_scores(_scores("program_lists", program_lists, applicants, programs).T)
    else:
        by_program = _from_dict(program_lists, programs, applicants)
    seats = whole_numbers("capacities", capacities, programs, "program")
    return Preferences(applicants, programs, seats, by_applicant, by_program)


def _as_dict_or_table(name: str, given: Any) -> Any:
    if isinstance(given, Mapping | pd.DataFrame):
        return given
    if isinstance(given, pd.Series):
        return dict(zip(as_labels(name, "name", given.index), given))
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind == "f":
        return pd.DataFrame(given)
    # Rows of whole numbers could be either, and a wrong guess would go unnoticed.
    raise InputError(
        f"{name} is a {type(given).__name__}. Give rank lists as a dict, such as dict(enumerate(lists)), "
        "or scores as a DataFrame of applicants by programs."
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


def _from_scores(scores: Array) -> Lists:
    order = np.argsort(-scores, axis=1, kind="stable")
    falling = np.take_along_axis(scores, order, axis=1)
    ranks = np.zeros(scores.shape, np.int64)
    np.cumsum(falling[:, 1:] < falling[:, :-1], axis=1, out=ranks[:, 1:])
    acceptable = falling > -np.inf
    return Lists(np.nonzero(acceptable)[0], order[acceptable], ranks[acceptable], *scores.shape)


def _from_dict(given: Mapping, owners: pd.Index, choices: pd.Index) -> Lists:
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
    lists = Lists(owner, codes, ranks, len(owners), len(choices))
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
