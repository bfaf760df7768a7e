"""Read a market from a folder or a workbook: its two sides, its pairs, its shocks and its settings."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Array, Numbers, PairTable, listed
from regmatch_lib._core.provenance import Provenance, provenance_of
from regmatch_lib.files._cells import MOST_PAIRS, Grid, cell_text, check_size
from regmatch_lib.files._table import (
    PathLike,
    Source,
    Table,
    closest_header,
    disagreement,
    find_table,
    heading_names,
    open_tables,
    positions,
    table_below,
    top_rows,
    warn,
    without_totals,
)
from regmatch_lib.files._text import from_json, heading_key, is_total, parse_number, unprotect
from regmatch_lib.model import Logit, Market, NestedLogit, Shocks, with_provenance


def read_market(
    path: PathLike,
    *,
    missing: Literal["error", "forbidden"] | None = None,
    shocks: Shocks | None = None,
    taxes: Numbers | PairTable | None = None,
    pseudo_count: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Market:
    """Read a market from a folder of CSV files, or from a workbook with sheets of the same names.

    The tables are `applicants` (type, applicants), `programs` (program, region, seats), and either
    `surplus` or `matches`: long (type, program and the number) or wide (types down, programs across).

    Parameters
    ----------
    path : str or Path
        The folder or workbook.
    missing : {"error", "forbidden"}, optional
        "forbidden" if a pair left out of `surplus` cannot match. Otherwise that is an error, unless the
        stored settings allow it.
    shocks : Logit or NestedLogit or Draws, optional
        Replaces the stored shocks, which are `Logit()` if none are stored.
    taxes : Numbers or PairTable, optional
        The taxes in force when `matches` was observed, as in `Market.from_matches`.
    pseudo_count : float, optional
        For a market given as `matches`: the singles to add where there are none, as in `Market.from_matches`.
    encoding : str, optional
        Such as "cp932", where a file leaves it unclear.
    decimal : str, optional
        "." or ",", where a file leaves the decimal mark unclear.

    Returns
    -------
    Market
        In the order of the `applicants` and `programs` tables, with the stored notes.

    Raises
    ------
    InputError
        If a table is missing or faulty. The message names the file, the row and the cause.

    See Also
    --------
    read_quotas : The floors and caps in the same folder.
    write_market : Store a market.

    Examples
    --------
    >>> rm.read_market("data/table_1").region_names.tolist()
    ['z1', 'z2']
    """
    if missing not in (None, *WORD_SETTINGS["missing"]):
        raise InputError(f"missing is {missing!r}, but must be 'error' or 'forbidden'.")
    source, settings = open_market(path, encoding, decimal)
    applicants, programs = applicants_table(source), programs_table(source)
    types, names, regions = applicants.labels("type"), programs.labels("program"), programs.labels("region")
    if not settings.written:
        for column in {"region", "shock_nest"} & programs.columns.keys():
            programs.require_one_spelling(column)
    check_size(str(source.path), len(types) * len(names), MOST_PAIRS, "pairs")
    sides = (
        applicants.numbers("applicants", least=0),
        programs.numbers("seats", least=0),
        settings.restore(regions),
    )

    name = _pairs_name(source, observed=taxes is not None or pseudo_count is not None)
    forbidden = (missing or settings.words.get("missing")) == "forbidden"
    fill = 0.0 if name == "matches" else -math.inf if forbidden else None
    values = read_pairs(source, name, types, names, fill)
    pairs = pd.DataFrame(values, _index(settings, types), _index(settings, names))
    if taxes is None and TAXES in source:
        taxes = _taxes_in_force(source, settings, types, list(dict.fromkeys(regions)))
    shocks = _stored_shocks(settings, applicants, programs) if shocks is None else shocks
    pseudo_count = settings.numbers.get("pseudo_count") if pseudo_count is None else pseudo_count
    try:
        if name == "surplus":
            market = Market(pairs, *sides, shocks)
        else:
            market = Market.from_matches(pairs, *sides, shocks, taxes=taxes, pseudo_count=pseudo_count)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    return with_provenance(market, settings.provenance | provenance_of(market))


def read_true_seats(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> pd.Series | None:
    """Read the seats that programs would offer without caps, as `compare_policies` takes them.

    Parameters
    ----------
    path : str or Path
        A market's folder or workbook.
    encoding : str, optional
        Such as "cp932", where a file leaves it unclear.
    decimal : str, optional
        "." or ",", where a file leaves the decimal mark unclear.

    Returns
    -------
    Series or None
        The column `true_seats` of the `programs` table, by program; None if it has no such column.

    Raises
    ------
    InputError
        If the table is faulty, or a program's true seats are fewer than its seats.

    Examples
    --------
    >>> float(rm.read_true_seats("data/synthetic_market")["Capital General"])
    110.0
    """
    source, settings = open_market(path, encoding, decimal)
    table = programs_table(source)
    if "true_seats" not in table.columns:
        return None
    true_seats, seats = table.numbers("true_seats"), table.numbers("seats", least=0)
    if (true_seats < seats).any():
        at = int((true_seats < seats).argmax())
        raise table.error(
            at, f"true_seats is {true_seats[at]:g}, but must be at least the {seats[at]:g} seats."
        )
    programs = _index(settings, table.labels("program")).rename("program")
    return settings.provenance.carry(pd.Series(true_seats, programs, name="true_seats"))


def applicants_table(source: Source) -> Table:
    table = source.table(
        "applicants", labels=["type"], numbers=["applicants"], optional=["shock_scale"], aliases=ALIASES
    )
    table = without_totals(table, ["applicants"])
    table.require_unique("type")
    return table


def programs_table(source: Source) -> Table:
    optional = ["true_seats", "shock_scale", "shock_nest", "shock_dissimilarity"]
    table = source.table(
        "programs", labels=["program", "region"], numbers=["seats"], optional=optional, aliases=ALIASES
    )
    table = without_totals(table, ["seats"])
    table.require_unique("program")
    return table


def _pairs_name(source: Source, *, observed: bool) -> str:
    if "surplus" in source and "matches" in source:
        raise InputError(f"{source.path} has both a surplus and a matches table. Keep one of them.")
    if "matches" in source:
        return "matches"
    if "surplus" not in source:
        raise source.missing("surplus", "matches")
    if observed or TAXES in source:
        raise InputError(
            f"{source.path} gives the surplus, but taxes in force and pseudo_count apply only to a market "
            "given as matches. Leave them out."
        )
    return "surplus"


def _index(settings: Settings, texts: list[str]) -> pd.Index:
    return pd.Index(settings.restore(texts), tupleize_cols=False)


def _taxes_in_force(source: Source, settings: Settings, types: list[str], regions: list[str]) -> Any:
    """A Series by region, or a table by type and region if there is a `type` column."""
    table = source.table(
        TAXES, labels=["region"], numbers=["tax"], optional=["type"], aliases=ALIASES, allow_empty=True
    )
    taxes, columns = table.numbers("tax", allow=[math.inf]), positions(table, "region", regions, "programs")
    if "type" not in table.columns:
        table.require_unique("region")
        return pd.Series(taxes, _index(settings, regions)[columns])
    table.require_unique("type", "region")
    values = np.zeros((len(types), len(regions)))
    values[positions(table, "type", types, "applicants"), columns] = taxes
    return pd.DataFrame(values, _index(settings, types), _index(settings, regions))


def _stored_shocks(settings: Settings, applicants: Table, programs: Table) -> Shocks:
    given: dict[str, Any] = {
        name: value for name, value in settings.numbers.items() if name != "pseudo_count"
    }
    nests = "shock_nest" if "shock_nest" in programs.columns else "region"
    for name, table, key, column in (
        ("applicant_scale", applicants, "type", "shock_scale"),
        ("program_scale", programs, "program", "shock_scale"),
        ("dissimilarity", programs, nests, "shock_dissimilarity"),
    ):
        if column in table.columns:
            if name in given:
                raise InputError(
                    f"{table.place} has a column {column}, but {SETTINGS} sets {name} too. Keep one."
                )
            given[name] = _by_label(table, key, column, settings)
    if nests != "region":
        given["nests"] = dict(zip(*(settings.restore(programs.labels(key)) for key in ("program", nests))))

    nested = "dissimilarity" in given
    if (settings.words.get("shocks") == "nested_logit" or "nests" in given) and not nested:
        raise InputError(f"{programs.place} needs a column shock_dissimilarity, since the shocks are nested.")
    if settings.words.get("shocks") == "logit" and nested:
        raise InputError(
            f"{SETTINGS} has logit shocks, which have no dissimilarity. Set shocks to nested_logit."
        )
    return NestedLogit(**given) if nested else Logit(**given)


def _by_label(table: Table, key: str, column: str, settings: Settings) -> dict[Any, float]:
    values: dict[Any, float] = {}
    labels = settings.restore(table.labels(key))
    for position, (label, value) in enumerate(zip(labels, table.numbers(column, least=0).tolist())):
        if values.setdefault(label, value) != value:
            raise table.error(
                position, f"{column} is {value:g}, but {values[label]:g} elsewhere in {label!r}."
            )
    return values


# ---- The names of a market's tables and columns, and its optional table of settings.


FORMAT_VERSION = 1
SETTINGS = "market_settings"
TAXES = "taxes_in_force"
MARKET_TABLES = ("applicants", "programs", "surplus", "matches", "quotas", SETTINGS, TAXES)
MEMBER_SEPARATOR = "|"
ALIASES = {
    "type": ("types", "applicant type"),
    "program": ("programs", "programme"),
    "region": ("regions",),
    "seats": ("capacity",),
    "floor": ("floors", "min", "minimum", "lower", "lower bound"),
    "cap": ("caps", "max", "maximum", "upper", "upper bound", "ceiling"),
    "group_regions": ("regions", "members"),
    "only_types": ("types", "type", "applicant types"),
    "tax": ("taxes",),
}
WORD_SETTINGS = {
    "labels": ("text", "json"),
    "missing": ("error", "forbidden"),
    "shocks": ("logit", "nested_logit"),
    "synthetic": ("yes", "no"),
}
NUMBER_SETTINGS = ("scale", "applicant_scale", "program_scale", "dissimilarity", "pseudo_count")


@dataclass(frozen=True)
class Settings:
    written: bool = False  # by write_market, whose labels are meant exactly
    words: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.words.get("synthetic") == "yes", tuple(self.notes))

    def restore(self, texts: Iterable[str]) -> list[Hashable]:
        """Labels as they were when written: numbers and tuples are stored as JSON."""
        return [from_json(text) if self.words.get("labels") == "json" else text for text in texts]


def open_market(path: PathLike, encoding: str | None, decimal: str | None) -> tuple[Source, Settings]:
    """A market's tables and its settings."""
    source = open_tables(path, encoding=encoding, decimal=decimal)
    settings = _read_settings(source)
    return replace(source, written=settings.written), settings


def _read_settings(source: Source) -> Settings:
    """Refuses a newer format and any unknown setting, either of which could change the meaning."""
    if SETTINGS not in source:
        return Settings()
    table = source.table(SETTINGS, labels=["setting"], numbers=["value"], allow_empty=True)
    names = [heading_key(name) for name in table.labels("setting")]
    entries = [table.entry(position, name, "value") for position, name in enumerate(names)]
    settings = Settings(written="format_version" in names)
    if settings.written:
        _check_version(entries[names.index("format_version")])
    for position, (name, entry) in enumerate(zip(names, entries)):
        if name == "note":
            settings.notes.extend(entry.labels(name))
        elif name in names[:position]:
            raise entry.error(0, f"the setting {name!r} is a duplicate. Keep one of them.")
        elif name in WORD_SETTINGS:
            settings.words[name] = _word(entry, name)
        elif name in NUMBER_SETTINGS:
            settings.numbers[name] = float(entry.numbers(name, least=0)[0])
        elif name != "format_version":
            known = ["format_version", *WORD_SETTINGS, *NUMBER_SETTINGS, "note"]
            raise entry.error(0, f"there is no setting {name!r}. The settings are {listed(known, most=20)}.")
    return settings


def _check_version(entry: Table) -> None:
    version = entry.numbers("format_version", least=1)[0]
    if version > FORMAT_VERSION:
        raise entry.error(
            0,
            f"this market has format version {version:g}, but this regmatch reads up to version "
            f"{FORMAT_VERSION}. Upgrade regmatch to open it.",
        )


def _word(entry: Table, name: str) -> str:
    word = heading_key(entry.labels(name)[0])
    if word not in WORD_SETTINGS[name]:
        raise entry.error(0, f"{name} is {word!r}, but must be {' or '.join(WORD_SETTINGS[name])}.")
    return word


# ---- A number for each applicant type and program, from a long or a wide table.


Side = tuple[str, Sequence[str], str]  # a kind of label, the labels, and the table that lists them


def read_pairs(source: Source, name: str, types: list[str], programs: list[str], fill: float | None) -> Array:
    """The table `name`, surplus or matches, as types by programs. `fill` stands in for a missing pair."""
    long_columns = ["type", "program", name]
    headings = heading_names(long_columns, ALIASES)
    grid = source.grid(name, {*headings, *map(heading_key, programs)})
    sides: tuple[Side, Side] = ("type", types, "applicants"), ("program", programs, "programs")
    layout, header_row = _layout(grid, name, closest_header(grid, long_columns, headings), types, programs)
    if layout == "long":
        table = find_table(
            grid, labels=long_columns[:2], numbers=[name], aliases=ALIASES, decimal=source.decimal
        )
        values = _long(table, name, sides, fill)
    elif layout == "programs across":
        values = _wide(grid, header_row, name, sides, source.decimal)
    else:
        values = _wide(grid, header_row, name, sides[::-1], source.decimal).T
    return _filled(grid.place, name, values, sides, fill)


def _layout(
    grid: Grid, name: str, headed: tuple[int, list[str]], types: list[str], programs: list[str]
) -> tuple[str, int]:
    """How the table is laid out and where its header is. `headed` is the row most like a long header."""
    row, header = headed
    program_row, program_count = _best_row(grid, programs)
    type_row, type_count = _best_row(grid, types)
    if {"type", "program"} <= set(header) or (name in header and row not in (program_row, type_row)):
        return "long", row
    # Where types and programs share names, such as ages, only the corner says which run across.
    cornered = "program" in header and row == type_row and "type" not in header
    higher = not program_count or (type_row < program_row and type_count >= program_count)
    higher |= type_row == program_row and type_count > program_count and "type" not in header
    if cornered or (higher and type_count > len(types) / 2):
        return "types across", type_row
    return "programs across", program_row if program_count else row


def _best_row(grid: Grid, labels: Sequence[str]) -> tuple[int, int]:
    """The first row that holds most of `labels`, and how many; or (0, 0)."""
    known, label_of = set(labels), _heading_reader(labels)
    rows = ((number, texts) for number, texts in top_rows(grid) if len(texts) > 1)
    found = [(number, len(known.intersection(map(label_of, texts)))) for number, texts in rows]
    return max([(0, 0), *found], key=lambda row: row[1])


def _heading_reader(labels: Sequence[str]) -> Callable[[str], str]:
    """Names that head columns may be in any case, like other headings, unless that confuses two."""
    counts = Counter(map(heading_key, labels))
    by_key = {key: label for label in labels if counts[key := heading_key(label)] == 1}
    return lambda text: by_key.get(heading_key(unprotect(text)), unprotect(text))


def _numbers(table: Table, column: str, name: str, *, blanks: bool) -> Array:
    """NaN marks an empty cell and nothing else: 'NA' says unknown, which is neither zero nor forbidden."""
    empty = 0.0 if blanks else None
    if name == "matches":  # official tables, and Excel's accounting format, show zero as a dash
        values = table.numbers(column, empty=empty, dash=0.0, least=0)
    else:
        values = table.numbers(column, empty=empty, allow=[-math.inf])
    values[[cell == "" for cell in table.columns[column]]] = np.nan
    return values


def _long(table: Table, name: str, sides: tuple[Side, Side], fill: float | None) -> Array:
    rows, columns = (positions(table, *side) for side in sides)
    table.require_unique("type", "program")
    values = np.full([len(labels) for _, labels, _ in sides], np.nan)
    values[rows, columns] = _numbers(table, name, name, blanks=fill == -math.inf)
    return values


def _wide(grid: Grid, header_row: int, name: str, sides: tuple[Side, Side], decimal: str | None) -> Array:
    (row_kind, row_labels, _), (kind, labels, _) = sides
    label_of = _heading_reader(labels)
    texts = map(cell_text, grid.rows[header_row])
    heads = [label_of(text) if text and not is_total(text) else None for text in texts]
    corner = _label_column(grid, header_row, heads, sides)
    heads[corner] = None
    # Columns are named as messages should speak of them.
    titles = {head: f"{name} for the {kind} {head!r}" for head in heads if head is not None}
    header = ["" if head is None else titles[head] for head in heads]
    header[corner] = row_kind
    table = replace(table_below(grid, header_row, header, [row_kind], decimal), wide=True)
    _check_heads(table, header_row, heads, titles, sides[1])
    numbered = [titles[label] for label in labels if label in titles]
    table = _without_captions(table, row_kind, row_labels, numbered)
    if name == "matches":
        table = without_totals(table, numbered)

    known = set(labels)
    last = max((place for place, head in enumerate(heads) if head in known), default=0)
    for position, number in enumerate(table.rows):
        if grid.delimiter and len(grid.rows[number]) <= last:
            raise table.error(position, "the row ends early. Give it one cell for each column of the header.")
    rows = positions(table, *sides[0])
    table.require_unique(row_kind)
    values = np.full((len(row_labels), len(labels)), np.nan)
    for place, label in enumerate(labels):
        if label in titles:
            values[rows, place] = _numbers(table, titles[label], name, blanks=True)
    return values


def _without_captions(table: Table, kind: str, labels: Sequence[str], numbered: list[str]) -> Table:
    """A row with an unknown name and no entries, such as a pivot table's '(blank)', says nothing."""
    known, names = set(labels), [unprotect(cell_text(cell)) for cell in table.columns[kind]]
    captions = [
        position
        for position, name in enumerate(names)
        if name not in known and all(table.columns[column][position] == "" for column in numbered)
    ]
    # While a name is missing, such a row may be its own, run together into one cell.
    return table.without(*captions) if captions and known <= set(names) else table


def _check_heads(
    table: Table, header_row: int, heads: list[str | None], titles: dict[str, str], side: Side
) -> None:
    """Columns of notes are skipped. A column of numbers with an unknown name may be a misspelt one."""
    kind, labels, home = side
    at_header, counts, known = f"{table.place}, row {header_row}", Counter(heads), set(labels)
    if repeated := [label for label in labels if counts[label] > 1]:
        raise InputError(f"{at_header}: the {kind} {listed(repeated)} has duplicate columns. Keep one.")
    if strangers := [head for head in titles if head not in known and _has_numbers(table, titles[head])]:
        if not known <= titles.keys():
            raise InputError(f"{at_header}: {disagreement(kind, strangers, labels, home)}")
        warn(f"{at_header}: skipped the column {listed(strangers)}, as the {home} table has no such {kind}.")


def _label_column(grid: Grid, header_row: int, heads: list[str | None], sides: tuple[Side, Side]) -> int:
    """The column that holds the rows' labels: the one so headed, else the one with most of them."""
    (kind, labels, _), across, counts = sides[0], set(sides[1][1]), Counter(heads)
    free = [place for place, head in enumerate(heads) if head not in across or counts[head] > 1]
    if not free:
        raise InputError(
            f"{grid.place}, row {header_row}: there is no heading above the {kind}s. Add {kind!r}."
        )
    body, known = [cells for number, cells in grid.rows.items() if number > header_row], set(labels)

    def merit(place: int) -> tuple[bool, int]:
        found = {unprotect(cell_text(cells[place])) for cells in body if place < len(cells)}
        return heading_key(heads[place] or "") == kind, len(known & found)

    return max(free, key=merit)


def _has_numbers(table: Table, column: str) -> bool:
    cells = map(cell_text, table.columns[column])
    return any(parse_number(text, mark) is not None for text in cells for mark in ".,")


def _filled(place: str, name: str, values: Array, sides: tuple[Side, Side], fill: float | None) -> Array:
    absent = np.isnan(values)
    if absent.all():
        raise InputError(f"{place} has no numbers below its header.")
    if fill is None and absent.any():
        row, column = np.argwhere(absent)[0]
        others = f", nor for {absent.sum() - 1:,} more pairs" if absent.sum() > 1 else ""
        raise InputError(
            f"{place} has no {name} for the type {sides[0][1][row]!r} and the program "
            f"{sides[1][1][column]!r}{others}. Fill in every pair, or set missing='forbidden' if such pairs "
            "cannot match."
        )
    for axis, (kind, labels, _) in enumerate(sides):
        if never := [labels[at] for at in np.flatnonzero(absent.all(axis=1 - axis)).tolist()]:
            warn(f"{place} has no {name} at all for the {kind} {listed(never)}, which so can never match.")
    return values if fill is None else np.where(absent, fill, values)
