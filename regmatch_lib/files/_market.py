"""Read a market from a folder or a workbook: its two sides, its pairs, its shocks and its settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import Numbers, PairTable
from regmatch_lib._core.provenance import Note, provenance_of
from regmatch_lib.files._cells import MOST_PAIRS, cell_text, check_size
from regmatch_lib.files._layout import (
    heading_names,
)
from regmatch_lib.files._pairs import counted, filled_pairs, read_pairs
from regmatch_lib.files._settings import (
    ALIASES,
    MARKET_TABLES,
    SETTINGS,
    TAXES,
    WORD_SETTINGS,
    Settings,
    open_market,
)
from regmatch_lib.files._source import PathLike, Source
from regmatch_lib.files._table import KEEP, Table, positions, respelt, warn
from regmatch_lib.files._totals import absurd_counts, settled_totals, without_totals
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
    guess: bool = True,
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
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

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
    source, settings = open_market(path, encoding, decimal, guess)
    applicants, programs = applicants_table(source), programs_table(source)
    if programs.guess:
        for column in {"region", "shock_nest"} & programs.columns.keys():
            programs.require_one_spelling(column)
    check_size(str(source.path), len(applicants.rows) * len(programs.rows), MOST_PAIRS, "pairs")
    programs.labels("region")  # a fault in a side is named before any that it causes among the pairs
    people, seats = applicants.numbers("applicants", least=0), programs.numbers("seats", least=0)

    name = _pairs_name(source, observed=taxes is not None or pseudo_count is not None)
    forbidden = (missing or settings.words.get("missing")) == "forbidden"
    fill = 0.0 if name == "matches" else -math.inf if forbidden else None
    place, values = read_pairs(source, name, applicants.labels("type"), programs.labels("program"), fill)
    everyone = applicants.labels("type"), programs.labels("program")
    room = seats if name == "matches" else None
    applicants, rows = settled_totals(applicants, "type", "applicants", values, room=room)
    room = people[rows] if name == "matches" else None
    programs, columns = settled_totals(programs, "program", "seats", values[rows].T, room=room)
    types, names, regions = applicants.labels("type"), programs.labels("program"), programs.labels("region")
    for axis, (labels, kept) in enumerate(zip(everyone, (rows, columns))):
        for at in np.setdiff1d(np.flatnonzero(~np.isnan(values).all(axis=1 - axis)), kept)[:3]:
            warn(f"{place}: skipped {labels[at]!r}, which is the sum of others here too.")
    values = filled_pairs(place, name, values[np.ix_(rows, columns)], types, names, fill)
    sides = applicants.numbers("applicants"), programs.numbers("seats"), settings.restore(regions)
    if not settings.written:
        absurd_counts(applicants.place, "applicants", types, sides[0])
        absurd_counts(programs.place, "seats", names, sides[1])
    pairs = pd.DataFrame(values, _index(settings, types), _index(settings, names))
    if taxes is None and TAXES in source:
        taxes = _taxes_in_force(source, settings, types, list(dict.fromkeys(regions)))
    elif (
        taxes is None and name == "matches" and (close := source.lookalike(TAXES, [*MARKET_TABLES, "taxes"]))
    ):
        warn(f"{source.path} has no {TAXES} table. If {close!r} is one, rename it.")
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
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, guess: bool = True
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
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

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
    source, settings = open_market(path, encoding, decimal, guess)
    table = programs_table(source)
    if "true_seats" not in table.columns:
        return None
    table = _as_in_market(source, table)
    true_seats, seats = table.numbers("true_seats"), table.numbers("seats", least=0)
    if (true_seats < seats).any():
        at = int((true_seats < seats).argmax())
        raise table.error(
            at, f"true_seats is {true_seats[at]:g}, but must be at least the {seats[at]:g} seats."
        )
    absurd_counts(table.place, "true_seats", table.labels("program"), true_seats)
    programs = _index(settings, table.labels("program")).rename("program")
    return settings.provenance.carry(pd.Series(true_seats, programs, name="true_seats"))


def applicants_table(source: Source) -> Table:
    """With any totals that only the table of pairs can settle."""
    names = heading_names(["type", "applicants", "shock_scale"], ALIASES)
    grid = source.grid("applicants", names)
    table = counted(grid, ["type"], "applicants", source.decimal, optional=["shock_scale"])
    return _side(table, "type", "applicants")


def programs_table(source: Source, labels: Sequence[str] = ("program", "region")) -> Table:
    """With any totals that only the table of pairs can settle."""
    optional = (
        ["true_seats", "shock_scale", "shock_nest", "shock_dissimilarity"] if "region" in labels else []
    )
    table = source.table(
        "programs", labels=labels, numbers=["seats"], optional=optional, aliases=ALIASES, counts=False
    )
    return _side(table, "program", "seats", labels[1:])


def _side(table: Table, key: str, column: str, places: Sequence[str] = ()) -> Table:
    known = {key: set(map(cell_text, table.columns[key]))}
    table = without_totals(table, [column], keys=[key], places=places, known=known, defer=True)
    for place in places:
        table = table.filled_down(place)
    table.require_unique(key)
    return table


def _as_in_market(source: Source, programs: Table) -> Table:
    """Without the totals that `read_market` skips."""
    name = next((name for name in ("matches", "surplus") if name in source), None)
    if name and programs.guess:
        with suppress(InputError):  # faults in the other tables are for read_market to name
            types = applicants_table(source)
            values = read_pairs(source, name, types.labels("type"), programs.labels("program"), -math.inf)[1]
            room = types.numbers("applicants") if name == "matches" else None
            return settled_totals(programs, "program", "seats", values.T, room=room)[0]
    programs = without_totals(programs, ["seats"], keys=["program"])
    programs.tell_doubts()
    return programs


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
        TAXES,
        labels=["region"],
        numbers=["tax"],
        optional=["type"],
        aliases=ALIASES,
        allow_empty=True,
        counts=False,
    )
    table = respelt(table, "region", regions)
    for row in table.total_rows:
        warn(Note(f"{table.place}, row {row}: skipped a total. Give each region's tax.", KEEP, serious=True))
    taxes, columns = (
        table.numbers("tax", dash=0.0, allow=[math.inf]),
        positions(table, "region", regions, "programs"),
    )
    if "type" not in table.columns:
        table.require_unique("region")
        return pd.Series(taxes, _index(settings, regions)[columns])
    table = respelt(table, "type", types)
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
