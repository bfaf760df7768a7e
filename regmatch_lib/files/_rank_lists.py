"""Read both sides' rank lists and the programs' capacities."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import zip_longest

from regmatch_lib._core.errors import InputError
from regmatch_lib.files._market import ALIASES
from regmatch_lib.files._table import (
    KEEP,
    PathLike,
    Source,
    Table,
    closest_header,
    disagreement,
    find_table,
    heading_names,
    open_tables,
    positions,
    warn,
    without_totals,
)

RankLists = dict[str, list[str | set[str]]]
Entry = tuple[int, float, str]  # a position in the table, a rank, and who is ranked
CHOICE_COLUMN = re.compile(
    r"(?:choice|rank|pref|preference|第)?_?#?(\d+)(?:st|nd|rd|th)?(?:_choice|_preference|希望|志望)?"
)


def read_rank_lists(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> tuple[RankLists, RankLists, dict[str, int]]:
    """Read both sides' rank lists and the programs' capacities, as `deferred_acceptance` takes them.

    A table of lists is long (applicant, program, rank) or wide (the list's owner, then choice 1,
    choice 2, ...). Rank 1 is best, and equal ranks are a tie.

    Parameters
    ----------
    path : str or Path
        A folder or workbook with the tables `programs` (program, seats), `applicant_lists` and
        `program_lists`.
    encoding : str, optional
        Such as "cp932", where a file leaves it unclear.
    decimal : str, optional
        "." or ",", where a file leaves the decimal mark unclear.

    Returns
    -------
    tuple of three dicts
        Applicants' lists, programs' lists and capacities, each by name. A list runs from best to worst, with
        a set for a tie.

    Raises
    ------
    InputError
        If a table is missing or faulty. The message names the file, the row and the cause.

    Examples
    --------
    >>> applicant_lists, program_lists, capacities = rm.read_rank_lists("data/rank_lists")
    >>> sum(capacities.values())
    4
    """
    source = open_tables(path, encoding=encoding, decimal=decimal)
    capacities = _capacities(source)
    by_applicant, applicant_entries = _entries(source, "applicant", "program")
    by_program, program_entries = _entries(source, "program", "applicant")
    programs, applicants = list(capacities), list(dict.fromkeys(by_applicant.labels("applicant")))
    for table, ranked, names in ((by_applicant, "program", programs), (by_program, "applicant", applicants)):
        _refuse_grid(table, ranked, names)
        for row in table.total_rows:
            warn(f"{table.place}, row {row}: skipped a total. {KEEP}")
    by_applicant.require_one_spelling("applicant")
    positions(by_program, "program", programs, "programs")
    _require_known(by_applicant, applicant_entries, "program", programs, "programs")
    _require_known(by_program, program_entries, "applicant", applicants, "applicant_lists")
    return (
        _lists(by_applicant, "applicant", applicants, applicant_entries),
        _lists(by_program, "program", programs, program_entries),
        capacities,
    )


def _capacities(source: Source) -> dict[str, int]:
    table = source.table("programs", labels=["program"], numbers=["seats"], aliases=ALIASES)
    table = without_totals(table, ["seats"])
    table.require_unique("program")
    seats = table.numbers("seats", least=0).tolist()
    for position, count in enumerate(seats):
        if not count.is_integer():
            raise table.error(position, f"seats is {count:g}, but must be a whole number.")
    return dict(zip(table.labels("program"), map(int, seats)))


def _entries(source: Source, owner: str, ranked: str) -> tuple[Table, list[Entry]]:
    long_columns = [owner, ranked, "rank"]
    headings = heading_names(long_columns, ALIASES)
    grid = source.grid(f"{owner}_lists", headings)
    header = closest_header(grid, [owner], headings)[1]
    choices = {name: int(found[1]) for name in header if (found := CHOICE_COLUMN.fullmatch(name))}
    if choices and ranked not in header:
        table = find_table(grid, labels=[owner], optional=list(choices), aliases=ALIASES)
        table.require_unique(owner)
        first = min(map(header.index, choices))
        for position, number in enumerate(table.rows):
            cells = zip_longest(header[first:], grid.rows[number][first:], fillvalue="")
            if any(cell != "" and not name for name, cell in cells):
                raise table.error(position, "a choice has no heading above it. Head every column of choices.")
        if unread := [name for name in header if "choice" in name and name not in choices]:
            warn(f"{grid.place}: the column {unread[0]!r} is not read. Head choices as choice 1, choice 2.")
        columns = [(rank, table.labels(column, empty="")) for column, rank in choices.items()]
        return table, [(at, rank, name) for rank, names in columns for at, name in enumerate(names) if name]

    table = find_table(
        grid, labels=long_columns[:2], numbers=["rank"], aliases=ALIASES, decimal=source.decimal
    )
    names, ranks = table.labels(ranked, empty=""), table.numbers("rank", empty=-1.0, least=0).tolist()
    for position, (name, rank) in enumerate(zip(names, ranks)):
        if bool(name) == (rank < 0):
            empty = "rank" if name else ranked
            raise table.error(position, f"{empty} is empty. Leave out both or neither of {ranked} and rank.")
    return table, [(position, rank, name) for position, (rank, name) in enumerate(zip(ranks, names)) if name]


def _refuse_grid(table: Table, ranked: str, names: list[str]) -> None:
    """Under the headings 1, 2, 3, the cells could as well be the ranks of those who are so named."""
    bare = [heading for heading in table.columns if heading.isdigit()]
    if ranked not in table.columns and len(bare) > 1 and set(bare) <= set(names):
        raise InputError(
            f"{table.place}: the headings {bare[0]} and {bare[1]} could be ranks or {ranked}s. If they are "
            "ranks, write choice 1, choice 2. If not, give the columns applicant, program, rank."
        )


def _require_known(table: Table, entries: list[Entry], kind: str, known: list[str], home: str) -> None:
    names = set(known)
    if strangers := sorted(entry for entry in entries if entry[2] not in names):
        raise table.error(strangers[0][0], disagreement(kind, [name for *_, name in strangers], known, home))


def _lists(table: Table, owner: str, everyone: list[str], entries: list[Entry]) -> RankLists:
    owners = table.labels(owner)
    tiers: dict[str, dict[float, set[str]]] = {name: defaultdict(set) for name in everyone}
    first_rows: dict[tuple[str, str], int] = {}
    for position, rank, name in entries:
        pair = owners[position], name
        if pair in first_rows:
            raise table.error(
                position, f"{pair[0]!r} lists {name!r} twice: it is a duplicate of row {first_rows[pair]}."
            )
        first_rows[pair] = table.rows[position]
        tiers[pair[0]][rank].add(name)
    return {
        name: [tier if len(tier) > 1 else tier.pop() for _, tier in sorted(ranked.items())]
        for name, ranked in tiers.items()
    }
