"""Read floors and caps from a folder, a workbook or a single table."""

from __future__ import annotations

import math
from collections.abc import Sequence

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.provenance import Note
from regmatch_lib.files._layout import heading_names
from regmatch_lib.files._market import applicants_table, programs_table
from regmatch_lib.files._settings import ALIASES, MARKET_TABLES, MEMBER_SEPARATOR, SETTINGS, open_market
from regmatch_lib.files._source import PathLike
from regmatch_lib.files._table import KEEP, Table, disagreement, places_of, respelt, spellings_among, warn
from regmatch_lib.files._text import is_dash, is_none, tidy, unprotect
from regmatch_lib.model import Quotas

BOUNDS = ("floor", "cap")
MEMBERS = ("group_regions", "only_types")


def read_quotas(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, guess: bool = True
) -> Quotas:
    """Read floors and caps from the `quotas` table of a market.

    Its columns are region, floor and cap; an empty cell is no bound. Two optional columns list names
    with "|" between them: `group_regions` makes the row a group of those regions, and `only_types`
    counts only those applicant types.

    Parameters
    ----------
    path : str or Path
        A market's folder or workbook, or a file that holds just that table.
    encoding : str, optional
        Such as "cp932", where a file leaves it unclear.
    decimal : str, optional
        "." or ",", where a file leaves the decimal mark unclear.
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

    Returns
    -------
    Quotas
        Empty if the market has no such table.

    Raises
    ------
    InputError
        If a table is missing or faulty. The message names the file, the row and the cause.

    Examples
    --------
    >>> dict(rm.read_quotas("data/table_1").floors)
    {'z2': 0.18}
    """
    source, settings = open_market(path, encoding, decimal, guess)
    headings = heading_names(["region", *BOUNDS], ALIASES)
    name = source.only_table() or (
        "quotas" if "programs" in source else source.lone_table("quotas", headings)
    )
    if source.only_table() == "quotas" and (source.path.parent / f"{SETTINGS}.csv").exists():
        # A market's own file, given alone.
        settings = open_market(source.path.parent, encoding, decimal, guess)[1]
    if name not in source and "programs" in source:
        if close := source.lookalike("quotas", MARKET_TABLES):
            warn(f"{source.path} has no quotas table. If {close!r} is one, rename it.")
        return Quotas()

    table = source.table(
        name, labels=["region"], optional=BOUNDS + MEMBERS, aliases=ALIASES, allow_empty=True, counts=False
    )
    regions = list(dict.fromkeys(programs_table(source).labels("region"))) if "programs" in source else None
    table = respelt(table, "region", regions or ())
    table.require_unique("region")
    floors, caps = _bounds(table)
    groups = _members(table, "group_regions", "region", regions, "programs")
    has_types = regions is not None and any(cell != "" for cell in table.columns.get("only_types", ()))
    known_types = applicants_table(source).labels("type") if has_types else None
    types = _members(table, "only_types", "type", known_types, "applicants")
    if regions is not None:
        own = table.labels("region")
        places_of(table, "region", own, [*regions, *(own[position] for position in groups)], "programs")
    for position in types.keys() - floors.keys() - caps.keys():
        raise table.error(position, "only_types is filled in, but there is neither a floor nor a cap.")
    names = settings.restore(table.labels("region"))
    return Quotas(
        floors={names[position]: floor for position, floor in floors.items()},
        caps={names[position]: cap for position, cap in caps.items()},
        groups={names[position]: settings.restore(members) for position, members in groups.items()},
        types={names[position]: settings.restore(members) for position, members in types.items()},
    )


def _bounds(table: Table) -> tuple[dict[int, float], dict[int, float]]:
    """The floors and the caps, by position in the table."""
    absent = [column for column in BOUNDS if column not in table.columns]
    if len(absent) == len(BOUNDS):
        raise InputError(
            f"{table.place} has neither a floor nor a cap column. The header needs region, floor, cap."
        )
    if absent and (unread := [name for name in table.columns if name not in ("region", *BOUNDS, *MEMBERS)]):
        warn(f"{table.place} has no {absent[0]} column. If {unread[0]!r} is meant as one, rename it.")
    for row in table.total_rows:
        advice = f"To bound several regions, name them in a column 'group_regions'. {KEEP}"
        warn(Note(f"{table.place}, row {row}: skipped a total.", advice, serious=True))

    def given(column: str) -> dict[int, float]:
        if column in absent:
            return {}
        values = table.numbers(column, empty=math.nan, least=0, allow=[math.inf] if column == "cap" else [])
        for position, cell in enumerate(table.columns[column]):
            if cell != "" and not is_dash(str(cell)) and math.isnan(values[position]):
                warn(f"{table.at(position)}: {column} is {cell!r}, which was read as no bound.")
        return {position: value for position, value in enumerate(values.tolist()) if not math.isnan(value)}

    floors, caps = given("floor"), given("cap")
    for position, floor in floors.items():
        if floor > (cap := caps.get(position, math.inf)):
            raise table.error(
                position, f"the floor of {floor:g} is above the cap of {cap:g}. Swap or mend them."
            )
    return floors, caps


def _members(
    table: Table, column: str, kind: str, known: Sequence[str] | None, home: str
) -> dict[int, list[str]]:
    """The names in each row. They must be among those `known` from the table `home`, if there is one."""
    if column not in table.columns:
        return {}
    members = {}
    for position, cell in enumerate(table.labels(column, empty="")):
        if is_none(cell) and table.columns[column][position] == cell and not table.written:
            if cell not in (known or ()):
                if not is_dash(cell):
                    warn(f"{table.at(position)}: {column} is {cell!r}, which was read as none.")
                continue
            if not is_dash(cell):
                warn(
                    f"{table.at(position)}: {column} is {cell!r}, which was read as the {kind} of that name."
                )
        names = [unprotect(tidy(name)) for name in cell.split(MEMBER_SEPARATOR) if name.strip()]
        spellings = spellings_among(table.at(position), names, known or ()) if table.guess else {}
        names = [spellings.get(name, name) for name in names]
        if len(set(names)) < len(names):
            raise table.error(position, f"{column} has a duplicate name. List each name once.")
        if known is not None and (strangers := [name for name in names if name not in known]):
            advice = f" Put {MEMBER_SEPARATOR} between names." if set(",;、・") & set(strangers[0]) else ""
            raise table.error(position, disagreement(kind, strangers, known, home) + advice)
        if names:
            members[position] = names
    return members
