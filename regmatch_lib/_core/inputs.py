"""Turn users' lists, arrays, dicts and pandas objects into checked arrays, aligned by label.

Also here: the names of the input types, seeds, and the wording of labels in error messages.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from copy import deepcopy
from dataclasses import fields
from difflib import get_close_matches
from functools import lru_cache
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import issparse

from regmatch_lib._core.errors import InputError

Array = NDArray[Any]

# What public functions take. The manual's page of functions explains these names.
PairTable: TypeAlias = pd.DataFrame | Array | Sequence[Sequence[float]]
Numbers: TypeAlias = pd.Series | Array | Sequence[float] | Mapping[Any, float]
Groups: TypeAlias = pd.Series | Array | Sequence[Hashable] | Mapping[Any, Hashable]
Names: TypeAlias = Hashable | Iterable[Hashable]
Seed: TypeAlias = int | np.random.Generator | None

Rule = Literal["finite", "count", "positive", "surplus", "outside", "tax", "cap"]

_RULES: dict[Rule, tuple[Callable[[Any], Any], str]] = {
    "finite": (np.isfinite, "a finite number"),
    "count": (lambda value: (value >= 0) & (value < np.inf), "a finite number, zero or more"),
    "positive": (lambda value: (value > 0) & (value < np.inf), "a finite number above zero"),
    "surplus": (lambda value: value < np.inf, "a finite number, or -inf to forbid the pair"),
    "outside": (lambda value: value < np.inf, "a finite number, or -inf for somebody who must be placed"),
    "tax": (lambda value: value > -np.inf, "a finite number, or inf to close the region"),
    "cap": (lambda value: value >= 0, "a number, zero or more"),
}

# The rank of somebody who is not on a list: worse than any place on it.
UNLISTED = 2**31 - 1


def quoted(label: Hashable) -> str:
    """A label as the user would type it, so that 1 and '1' look different."""
    return repr(label.item() if isinstance(label, np.generic) else label)


def listed(labels: Iterable[Hashable], most: int = 6) -> str:
    """Labels for a message, cut short when there are many."""
    names = [quoted(label) for label in labels]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def unknown_label(where: str, kind: str, label: Hashable, known: Iterable[Hashable]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a hint."""
    by_text = {str(name).casefold(): name for name in known}
    nearest = get_close_matches(str(label).casefold(), by_text, n=1, cutoff=0.5)
    hint = f"Did you mean {quoted(by_text[nearest[0]])}?" if nearest else f"Use {listed(by_text.values())}."
    return InputError(f"{where} names the unknown {kind} {quoted(label)}. {hint}")


def as_labels(where: str, kind: str, labels: Iterable[Hashable]) -> pd.Index:
    """A flat index of distinct, present labels."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    if isinstance(index, pd.MultiIndex):
        index = index.to_flat_index()
    if index.hasnans:
        raise InputError(f"{where} has an empty {kind} name, at position {index.isna().argmax() + 1}.")
    if not index.is_unique:
        repeated = listed(index[index.duplicated()].unique())
        raise InputError(f"{where} has a duplicate {kind}: {repeated}. Give each {kind} its own name.")
    return index


def grid_labels(
    shape: tuple[int, int],
    tables: Mapping[str, Any],
    by_row: Mapping[str, Any],
    by_column: Mapping[str, Any],
    kinds: tuple[str, str] = ("applicant type", "program"),
) -> tuple[pd.Index, pd.Index]:
    """Rows' and columns' labels: those of the first labelled table, else vector, else 0, 1, ..."""

    def along(axis: int, vectors: Mapping[str, Any]) -> pd.Index:
        for name, values in (*tables.items(), *vectors.items()):
            if isinstance(values, pd.DataFrame):
                return as_labels(name, kinds[axis], values.axes[axis])
            if isinstance(values, pd.Series | Mapping):
                return as_labels(name, kinds[axis], values.keys())
        return pd.RangeIndex(shape[axis])

    return along(0, by_row), along(1, by_column)


def require_type(name: str, value: object, kind: type | UnionType, remedy: str) -> None:
    """Refuse a value of another kind. `remedy` follows "must", as in "come from compare_policies"."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}, but must {remedy}.")


def refuse_sparse(name: str, values: Any) -> None:
    if issparse(values):
        raise InputError(
            f"{name} is a SciPy sparse array, whose empty cells could mean 0 or a pair that cannot match. If "
            "they mean 0, pass table.toarray(). If not, fill them with -inf (inf for a cost), as in "
            "np.where(table.toarray() != 0, table.toarray(), -np.inf)."
        )


def matrix_shape(name: str, values: Any) -> tuple[int, int]:
    """The shape of a table with at least one row and one column."""
    refuse_sparse(name, values)
    if isinstance(values, Mapping) or (
        isinstance(values, list | tuple) and any(isinstance(row, pd.Series | Mapping) for row in values)
    ):
        raise InputError(
            f"{name} has labels but is not a DataFrame, so they cannot be aligned. Give "
            "pd.DataFrame(rows) for a list of rows, or pd.DataFrame.from_dict(rows, orient='index')."
        )
    try:
        shape = np.shape(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give every row one value a column.") from None
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"{name} must be a table (nested lists, an array or a DataFrame) with at least one row and "
            f"one column, but its shape is {shape}."
        )
    return shape[0], shape[1]


def positions(where: str, kind: str, labels: Iterable[Hashable], known: pd.Index) -> Array:
    """Where each of `labels` stands in `known`."""
    places = {label: place for place, label in enumerate(known.tolist())}
    try:
        return np.array([places[label] for label in labels], dtype=np.intp)
    except KeyError as error:
        raise unknown_label(where, kind, error.args[0], known) from None


def aligned(name: str, values: Any, labels: pd.Index, kind: str, *, default: Any = None) -> Array:
    """One value of any type per label. A labelled input may leave labels out only if there is a `default`."""
    if isinstance(values, pd.Series):
        return _reordered(name, kind, values.to_numpy(), values.index, labels, default)
    if isinstance(values, Mapping):
        given = np.fromiter(values.values(), dtype=object, count=len(values))
        return _reordered(name, kind, given, values.keys(), labels, default)
    if isinstance(values, list | tuple | Iterator | ValuesView):
        array = np.fromiter(values, dtype=object)
    elif issparse(values):
        raise InputError(f"{name} is a SciPy sparse array. Give it .toarray().ravel().")
    else:
        array = _unmasked(values)
    if array.shape == (len(labels),):
        return array
    if array.ndim == 0:
        what = quoted(values) if np.isscalar(values) else f"a {type(values).__name__}"
        found = f"is {what}. Give a list, or a dict or Series keyed by {kind}"
    else:
        found = (
            f"has {len(array):,}"
            if array.ndim == 1
            else f"is a table of shape {array.shape}. Give one column"
        )
    raise InputError(f"{name} needs one value for each of the {len(labels):,} {kind}s, but {found}.")


def as_number(name: str, value: Any, rule: Rule = "finite") -> float:
    """One checked number."""
    allowed, wanted = _RULES[rule]
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not allowed(float(value)):
        raise InputError(f"{name} is {quoted(value)}, but must be {wanted}.")
    return float(value)


def as_count(name: str, value: Any, least: int) -> int:
    """One whole number, such as a seed or a number of draws."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {quoted(value)}, but must be a whole number, {least} or more.")
    return int(value)


def as_vector(
    name: str,
    values: Any,
    labels: pd.Index,
    kind: str,
    rule: Rule = "finite",
    *,
    default: float | None = None,
    broadcast: bool = False,
) -> Array:
    """A new float vector in the order of `labels`. With `broadcast`, one number stands for all."""
    if broadcast and np.isscalar(values):
        return np.full(len(labels), as_number(name, values, rule))
    return _checked(name, aligned(name, values, labels, kind, default=default), rule, [(kind, labels)])


def as_matrix(
    name: str,
    values: Any,
    rows: pd.Index,
    columns: pd.Index,
    rule: Rule = "finite",
    *,
    kinds: tuple[str, str] = ("applicant type", "program"),
    default: float | None = None,
) -> Array:
    """A new float matrix in the order of `rows` and `columns`."""
    shape = matrix_shape(name, values)
    if isinstance(values, pd.DataFrame):
        array = _reordered(name, kinds[0], values.to_numpy(), values.index, rows, default)
        array = _reordered(name, kinds[1], array.T, values.columns, columns, default).T
    elif shape == (len(rows), len(columns)):
        array = _unmasked(values)
    else:
        turned = " Transpose it." if shape == (len(columns), len(rows)) else ""
        raise InputError(
            f"{name} has {shape[0]:,} rows and {shape[1]:,} columns, but there are {len(rows):,} "
            f"{kinds[0]}s (rows) and {len(columns):,} {kinds[1]}s (columns).{turned}"
        )
    return _checked(name, array, rule, [(kinds[0], rows), (kinds[1], columns)])


def read_only(array: Array) -> Array:
    """The same array, locked: a result must not drift from the check it passed."""
    array.flags.writeable = False
    return array


class EqualByValue:
    """Equality and a hash for a dataclass, declared with `eq=False`, that keeps inputs as users gave them.

    A list equals an array of the same values, and a dict a Series with the same labels in any order.
    """

    def __eq__(self, other: object) -> bool:
        return _contents(self) == _contents(other) if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(_contents(self))


def _contents(instance: Any) -> tuple[Hashable, ...]:
    return tuple(_frozen(getattr(instance, field.name)) for field in fields(instance))


def _frozen(value: Any) -> Hashable:
    if isinstance(value, pd.Series | Mapping):
        return frozenset((label, _frozen(entry)) for label, entry in value.items())
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(_frozen, value)) if pd.api.types.is_list_like(value) else value


def _unmasked(values: Any) -> Array:
    """An array in which a masked value is missing; `asarray` would use whatever lies under the mask."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    return np.asarray(values)


def _reordered(name: str, kind: str, values: Array, given: Any, labels: pd.Index, default: Any) -> Array:
    given = as_labels(name, kind, given)
    if given.equals(labels):
        return values
    if isinstance(given, pd.RangeIndex) and len(given) == len(labels) and not given.isin(labels).any():
        raise InputError(
            f"{name} is labelled {listed(given, 3)}, but the {kind}s are {listed(labels, 3)}. "
            "Give it the same labels, or add .to_numpy() if it is in the same order."
        )
    places = positions(name, kind, given.tolist(), labels)
    if default is None and len(given) < len(labels):
        raise InputError(f"{name} has no value for the {kind} {listed(labels.delete(places))}.")
    shape = (len(labels), *values.shape[1:])
    result = np.empty(shape, values.dtype) if default is None else np.full(shape, default, dtype=object)
    result[places] = values
    return result


def _checked(name: str, values: Array, rule: Rule, axes: list[tuple[str, pd.Index]]) -> Array:
    allowed, wanted = _RULES[rule]
    numbers = _floats(values)
    valid = allowed(numbers)
    if valid.all():
        return numbers
    faults = np.argwhere(~valid)
    place = " and ".join(f"{kind} {quoted(labels[at])}" for (kind, labels), at in zip(axes, faults[0]))
    value = quoted(values[tuple(faults[0])]).replace("nan", "NaN (missing)")
    others = f" In all, {len(faults):,} values have this fault." if len(faults) > 1 else ""
    raise InputError(f"{name} for {place} is {value}, but must be {wanted}.{others}")


def _floats(values: Array) -> Array:
    """A float copy, with NaN for whatever is not a real number."""
    if values.dtype.kind in "biufOUS":
        try:
            return np.array(values, dtype=float, order="C")
        except (TypeError, ValueError, OverflowError):
            pass
    return np.array([_float_or_nan(value) for value in values.ravel().tolist()]).reshape(values.shape)


def _float_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def group_codes(name: str, kind: str, groups: Any, programs: pd.Index) -> tuple[Array, pd.Index]:
    """Each program's group as a code, and the groups' names in order of first appearance."""
    if words := numbered_words(kind, groups, len(programs)):
        return words.codes, words.names.view()
    try:
        codes, names = pd.factorize(aligned(name, groups, programs, "program"))
    except TypeError:
        raise InputError(f"{name} must give one {kind} name for each program.") from None
    if (codes < 0).any():
        raise InputError(f"{name} has no {kind} for the program {quoted(programs[codes.argmin()])}.")
    return codes, pd.Index(names.tolist(), name=kind, tupleize_cols=False)


class Words(NamedTuple):
    """Each entry's code, the distinct words, and each word's code. They are shared, so never edit them."""

    codes: Array
    names: pd.Index
    places: dict[Hashable, int]


def numbered_words(kind: str, values: Any, length: int) -> Words | None:
    """A list of so many strings, numbered in order of first appearance. None for anything else."""
    try:
        return (
            _numbered_words(kind, tuple(values)) if type(values) is list and len(values) == length else None
        )
    except TypeError:
        return None


# Loops over markets repeat their labels, and pandas takes longer over those than a small solve does.
@lru_cache(maxsize=8)
def _numbered_words(kind: str, values: tuple) -> Words | None:
    places = {word: place for place, word in enumerate(dict.fromkeys(values))}
    if set(map(type, places)) != {str}:
        return None
    codes = read_only(np.fromiter(map(places.__getitem__, values), np.intp))
    return Words(codes, pd.Index(list(places), name=kind), places)


def generator(seed: Seed) -> np.random.Generator:
    """The user's generator itself, or a new one from their seed. None gives other draws each time."""
    try:
        # Spawning advances a SeedSequence, which would then give other draws the next time.
        return np.random.default_rng(deepcopy(seed) if isinstance(seed, np.random.SeedSequence) else seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed is {seed!r}, but must be a whole number (zero or more), a NumPy Generator or None."
        ) from None


def whole_seed(seed: Seed) -> int:
    """A seed as one number, from which tasks derive their own. A whole number stands for itself."""
    random = generator(seed)
    return int(seed) if isinstance(seed, Integral) else int(random.integers(2**63))


def gumbel(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent Gumbel shocks of scale one and mean zero."""
    shocks = random.standard_exponential(shape)
    np.log(np.maximum(shocks, np.finfo(float).tiny, out=shocks), out=shocks)
    return np.subtract(-np.euler_gamma, shocks, out=shocks)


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


def chosen_year(year: Hashable, years: Sequence[Hashable]) -> Hashable:
    """`year` if it is one of `years`; None stands for the only one."""
    if year is None and len(years) > 1:
        raise InputError(f"This is a panel, so choose a year: {listed(years)}.")
    if year is None:
        return years[0]
    if list(years) == [None]:
        raise InputError(f"year is {quoted(year)}, but the fit is of one market, not a panel. Leave it out.")
    if year not in years:
        raise InputError(f"year is {quoted(year)}, but the estimates cover {listed(years)}.")
    return year


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """`value`, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise unknown_label(name, "option", str(value), options)
    return value


def chosen_names(where: str, kind: str, names: Any, known: pd.Index) -> list[str]:
    """One name or several, each among `known`."""
    if not isinstance(names, str) and not pd.api.types.is_list_like(names):
        raise InputError(f"{where} is {names!r}, but must be a list of names from {listed(known, 20)}.")
    return list(known[positions(where, kind, [names] if isinstance(names, str) else names, known)])


def as_probability(name: str, value: Any) -> float:
    if not 0 < (chance := as_number(name, value)) < 1:
        raise InputError(f"{name} is {chance:g}, but must lie strictly between 0 and 1, such as 0.9.")
    return chance
