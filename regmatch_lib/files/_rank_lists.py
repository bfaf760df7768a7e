"""Read both sides' rank lists and the programs' capacities."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import listed
from regmatch_lib.files._cells import Grid, cell_text
from regmatch_lib.files._layout import Header, find_header, find_table, heading_names, table_below
from regmatch_lib.files._market import programs_table
from regmatch_lib.files._settings import ALIASES, MARKET_TABLES
from regmatch_lib.files._source import PathLike, Source, open_tables
from regmatch_lib.files._table import KEEP, Table, disagreement, positions, respelt, warn
from regmatch_lib.files._text import heading_key, is_ditto, squeezed
from regmatch_lib.files._totals import is_number, settled_totals

RankLists = dict[str, list[str | set[str]]]
Entry = tuple[int, float, str]  # a position in the table, a rank, and who is ranked


def read_rank_lists(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> tuple[RankLists, RankLists, dict[str, int]]:
    """Read both sides' rank lists and the programs' capacities, as `deferred_acceptance` takes them.

    A table of lists is long (applicant, program, rank) or wide (the list's owner, then choice 1,
    choice 2, ...). Rank 1 is best, and equal ranks are a tie. Without `program_lists`, each program ties
    all who list it, so that `deferred_acceptance` ranks them by its seeded lottery; a warning says so.

    Parameters
    ----------
    path : str or Path
        A folder or workbook with the tables `programs` (program, seats), `applicant_lists` and,
        if programs rank applicants, `program_lists`.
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
    seats = programs_table(source, ["program"])
    capacities = _capacities(seats)
    programs = list(capacities)
    grid = _grid(source, "applicant", "program")
    program_grid = _grid(source, "program", "applicant") if "program_lists" in source else None
    grid = replace(grid, names=frozenset([*programs, *_beside(program_grid, programs)]))
    by_applicant, applicant_entries = _entries(grid, "applicant", "program", programs, source.decimal)
    by_applicant.require_one_spelling("applicant")
    _require_known(by_applicant, applicant_entries, "program", programs, "programs")
    applicants = list(dict.fromkeys(by_applicant.labels("applicant")))
    applicant_lists = _lists(by_applicant, "applicant", applicants, applicant_entries)
    named = {name for *_, name in applicant_entries}
    if program_grid is not None:
        grid = replace(program_grid, names=frozenset([*programs, *applicants]))
        by_program, program_entries = _entries(grid, "program", "applicant", applicants, source.decimal)
        by_program = respelt(by_program, "program", programs)
        positions(by_program, "program", programs, "programs")
        _require_known(by_program, program_entries, "applicant", applicants, "applicant_lists")
        program_lists = _lists(by_program, "program", programs, program_entries)
        named.update(by_program.labels("program"))
    else:
        program_lists = _lottery(source, programs, by_applicant.labels("applicant"), applicant_entries)
    _doubt_last_line(by_applicant, applicant_lists, program_lists)
    # A total of seats is on nobody's list.
    mentions = np.array([[1.0 if name in named else np.nan] for name in programs])
    kept = [programs[at] for at in settled_totals(seats, "program", "seats", mentions, counts=False)[1]]
    return (
        applicant_lists,
        {name: program_lists[name] for name in kept},
        {name: capacities[name] for name in kept},
    )


def _capacities(table: Table) -> dict[str, int]:
    seats = table.numbers("seats", least=0).tolist()
    for position, count in enumerate(seats):
        if not count.is_integer():
            raise table.error(position, f"seats is {count:g}, but must be a whole number.")
    return dict(zip(table.labels("program"), map(int, seats)))


def _doubt_last_line(table: Table, applicant_lists: RankLists, program_lists: RankLists) -> None:
    """A note of a few words looks just like a last applicant who lists nobody and is on no list."""
    *others, last = applicant_lists
    if others and not applicant_lists[last] and len(last) > max(map(len, others)) + 2:
        tiers = (tier for ranked in program_lists.values() for tier in ranked)
        if not any(last == tier or (isinstance(tier, set) and last in tier) for tier in tiers):
            warn(
                f"{table.at(-1)}: {last!r} was read as an applicant who lists nobody. "
                "If it is a note, delete it."
            )


def _lottery(source: Source, programs: list[str], owners: list[str], entries: list[Entry]) -> RankLists:
    if close := source.lookalike(
        "program_lists", [*MARKET_TABLES, "applicant_lists"], "list", "rank", "pref", "priorit", "score"
    ):
        raise InputError(
            f"{source.path} has no program_lists table. If {close!r} is one, rename it. If programs are to "
            "rank by lottery, move it elsewhere."
        )
    warn(
        f"{source.path} has no program_lists table, so each program ties all who list it. Deferred "
        "acceptance breaks those ties by a lottery, which its seed fixes."
    )
    ties: dict[str, set[str]] = {name: set() for name in programs}
    for position, _, name in entries:
        ties[name].add(owners[position])
    return {name: [tie] if len(tie) > 1 else [*tie] for name, tie in ties.items()}


def _grid(source: Source, owner: str, ranked: str) -> Grid:
    return source.grid(f"{owner}_lists", heading_names([owner, ranked, "rank"], ALIASES))


def _beside(grid: Grid | None, programs: list[str]) -> set[str]:
    """The words in programs' rows. An applicant who is among them is no note, whatever the name."""
    known = set(programs)
    rows = (cells for cells in (grid.rows.values() if grid else ()) if not known.isdisjoint(cells))
    texts = {cell for cells in rows for cell in cells if isinstance(cell, str)}
    return {text for text in texts if any(map(str.isalpha, text)) and not is_ditto(text)}


def _entries(
    grid: Grid, owner: str, ranked: str, names: list[str], decimal: str | None
) -> tuple[Table, list[Entry]]:
    """A table of lists and who is ranked where in it. `names` are those who can be ranked."""
    headings = heading_names([owner, ranked, "rank"], ALIASES)
    header = find_header(grid, [owner], (), headings)
    wide = owner in header.names and ranked not in header.names
    if wide and (choices := _choices(grid, header, owner, ranked, names)):
        table, entries = _wide_entries(grid, header, owner, choices, names)
        _refuse_grid(table, ranked, names)
    else:
        table, entries = _long_entries(grid, owner, ranked, names, decimal)
    for row in table.total_rows:
        warn(f"{table.place}, row {row}: skipped a total. {KEEP}")
    return table, entries


def _wide_entries(
    grid: Grid, header: Header, owner: str, choices: dict[str, int], names: list[str]
) -> tuple[Table, list[Entry]]:
    for name in (owner, *choices):
        if header.names.count(name) > 1:
            raise InputError(
                f"{grid.place}, row {header.row}: two columns are named {name!r}. Rename or delete one."
            )
    table = table_below(grid, header, [owner], None, roles={name: name for name in (owner, *choices)})
    if not table.rows:
        raise InputError(f"{grid.place} has no rows below its header in row {header.row}.")
    table.require_unique(owner)
    first = min(map(header.names.index, choices))
    for position, number in enumerate(table.rows):
        cells = zip_longest(header.names[first:], grid.rows[number][first:], fillvalue="")
        if any(cell != "" and not name for name, cell in cells):
            raise table.error(position, "a choice has no heading above it. Head every column of choices.")
    known = set(names)
    columns = [
        (rank, respelt(table, column, known).labels(column, empty="", known=known))
        for column, rank in choices.items()
    ]
    return table, [(at, rank, name) for rank, chosen in columns for at, name in enumerate(chosen) if name]


def _long_entries(
    grid: Grid, owner: str, ranked: str, known: list[str], decimal: str | None
) -> tuple[Table, list[Entry]]:
    table = find_table(
        grid,
        labels=[owner, ranked],
        numbers=["rank"],
        aliases=ALIASES,
        decimal=decimal,
        counts=False,
        remedy="Rank 1 is best, so turn any scores into ranks. Or head the columns choice 1, choice 2.",
    )
    table = respelt(table, ranked, known)
    names = table.labels(ranked, empty="", known=set(known))
    ranks = table.numbers("rank", empty=np.nan, least=0)
    for position, (name, rank) in enumerate(zip(names, ranks)):
        # R writes somebody who lists nobody as NA, NA, even where NA is also a name.
        if bool(name) == np.isnan(rank) and not name == table.columns["rank"][position] == "NA":
            empty = "rank" if name else ranked
            raise table.error(position, f"{empty} is empty. Leave out both or neither of {ranked} and rank.")
    given = ranks[~np.isnan(ranks)]
    if given.size and (given.min() > 1.5 or (given % 0.5).any() or ((given > 0) & (given < 1)).any()):
        warn(
            f"{table.place}: the ranks run from {given.min():g} to {given.max():g}, and look like scores. "
            "The lowest was read as best. If the highest is best, turn them into ranks 1, 2, 3."
        )
    return table, [
        (at, rank, name) for at, (rank, name) in enumerate(zip(ranks.tolist(), names)) if rank >= 0
    ]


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


# ---- Which columns of a wide table are choices, and in what order.


CHOICE_COLUMN = re.compile(
    r"(?:choice|rank|pref|preference|第)?_?#?(\d+)(?:st|nd|rd|th)?(?:_choice|_preference|希望|志望)?"
)
CHOICE_WORD = re.compile(r"choi[cx]|pref|rank|wunsch|wahl|v(oe|œ)u|op[ct]|scelta|[希志]望|志愿|지망")
ORDINALS = (
    "first|top_|erst|premi|prim",
    "second|zweit|deuxi|segund",
    "third|dritt|troisi|terce|terz",
    "fourth|viert|quatri|[cq]uart",
    "fifth|funft|cinqui|quint",
    "sixth|sechst|sixi|se[xs]t",
    "seventh|siebt|septi|sett?im",
    "eighth|acht|huiti|o[cit]tav",
    "ninth|neunt|neuvi|noven|non[ao]",
    "tenth|zehnt|dixi|decim",
)
ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
NUMERALS = "一二三四五六七八九"
NUMBER = re.compile(
    rf"(\d+)|([{NUMERALS}]?十[{NUMERALS}]?|[{NUMERALS}])"
    rf"|(?<![a-z])(?:{'|'.join(f'({stems})' for stems in ORDINALS)})"
)


def _choices(grid: Grid, header: Header, owner: str, ranked: str, names: Collection[str]) -> dict[str, int]:
    """The rank of each column of choices: one that holds some of `names` under a numbered heading."""
    at_header, known = f"{grid.place}, row {header.row}", set(map(squeezed, names))
    body = [cells for number, cells in grid.rows.items() if number > header.last]
    others = {name: column for column, name in enumerate(header.names) if name and name != owner}
    held = {
        name: [cell_text(cells[at]) for cells in body if at < len(cells) and cells[at] != ""]
        for name, at in others.items()
    }
    holding = [name for name, texts in held.items() if not known.isdisjoint(map(squeezed, texts))]
    choices = {name: int(found[1]) for name in others if (found := CHOICE_COLUMN.fullmatch(name))}
    # Under other headings, numbers may be ranks or scores even if some are also names.
    likely = [
        name
        for name in others
        if name not in choices
        and (name in holding or (CHOICE_WORD.search(name) and not choices.keys() & set(holding) - {name}))
        and (CHOICE_WORD.search(name) or not all(map(is_number, held[name])))
    ]
    if not choices and not set(likely) & set(holding):
        across = set(map(heading_key, names))
        if any(across & {name, *re.findall(r"\[(.*)\]", name)} for name in others):
            raise InputError(
                f"{at_header}: the headings are {ranked}s, so the cells could be ranks or scores. Give the "
                f"columns {owner}, {ranked}, rank, where rank 1 is best."
            )
        return {}
    numbered = _ranks_in([name for name in likely if name in holding or not held[name]])
    taken = Counter([*choices.values(), *numbered.values()])
    for name, rank in numbered.items():
        if taken[rank] == 1 and rank <= len(others):
            choices[name] = rank
    # A misspelt name must not hide its column: 'Preference 2 (optional)' goes with 'Preference 1'.
    stems = {re.split(r"\d", name)[0] for name in choices} - {""}
    for name, rank in _ranks_in([name for name in others if name not in choices]).items():
        if re.split(r"\d", name)[0] in stems and rank not in choices.values():
            choices[name] = rank
    unread = [name for name in others if name not in choices and held[name]]
    doubtful = [name for name in unread if name in likely and name in holding]
    if doubtful and (not choices or min(choices.values()) > 1 or any(map(CHOICE_WORD.search, doubtful))):
        raise InputError(
            f"{at_header}: the column {listed(doubtful)} holds {ranked}s, but its heading gives it no "
            "place of its own in the order. Head choices as choice 1, choice 2, and delete any others."
        )
    if unread := [name for name in unread if name in doubtful or "choice" in name]:
        warn(f"{grid.place}: the column {listed(unread)} is not read. Head choices as choice 1, choice 2.")
    return choices


def _ranks_in(headings: list[str]) -> dict[str, int]:
    """The number in each heading that has one. A number that all share, such as a question's, is not it."""
    numbers = {name: found for name in headings if (found := _numbers_in(name))}
    shared = Counter(next(iter(numbers.values()), []))
    for found in numbers.values():
        shared &= Counter(found)
    ranks = {name: list(Counter(found) - shared or found)[-1] for name, found in numbers.items()}
    # pandas and R tell columns of one name apart as choice, choice.1, choice.2.
    return ranks | {name: 0 for name in headings if name not in ranks and f"{name}.1" in ranks}


def _numbers_in(heading: str) -> list[int]:
    plain = "".join(
        letter for letter in unicodedata.normalize("NFD", heading) if not unicodedata.combining(letter)
    )
    numbers = []
    for found in NUMBER.finditer(plain):
        if found[2]:
            tens, ten, units = found[2].rpartition("十")
            numbers.append(
                10 * bool(ten) * (NUMERALS.index(tens) + 1) + (NUMERALS.index(units) + 1) * bool(units)
            )
        else:
            numbers.append(int(found[1]) if found[1] else (found.lastindex or 0) - 2)
    roman = plain.rpartition("_")[2]
    return numbers or [rank for rank, numeral in enumerate(ROMAN, start=1) if numeral == roman]
