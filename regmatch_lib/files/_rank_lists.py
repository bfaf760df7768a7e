"""Read both sides' rank lists and the programs' capacities."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import listed
from regmatch_lib._core.provenance import Note
from regmatch_lib.files._cells import Cell, Grid, cell_text
from regmatch_lib.files._layout import Header, find_header, find_table, heading_names, table_below, top_rows
from regmatch_lib.files._market import programs_table
from regmatch_lib.files._settings import ALIASES, MARKET_TABLES
from regmatch_lib.files._source import PathLike, Source, open_tables
from regmatch_lib.files._table import KEEP, Table, disagreement, positions, respelt, warn
from regmatch_lib.files._text import heading_key, is_ditto, squeezed
from regmatch_lib.files._totals import absurd_counts, is_number, settled_totals

RankLists = dict[str, list[str | set[str]]]
Entry = tuple[int, float, str]  # a position in the table, a rank, and who is ranked


def read_rank_lists(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, guess: bool = True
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
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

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
    source = open_tables(path, encoding=encoding, decimal=decimal, guess=guess)
    seats = programs_table(source, ["program"])
    capacities = _capacities(seats)
    programs = list(capacities)
    applicant_lists, given = lists_in(source, programs, {})
    named = {name for ranked in applicant_lists.values() for name in _everyone_on(ranked)}.union(given or ())
    if given is None:
        warn(
            f"{source.path} has no program_lists table, so each program ties all who list it. Deferred "
            "acceptance breaks those ties by a lottery, which its seed fixes."
        )
        given = _all_tied(applicant_lists)
    program_lists = {name: given.get(name, []) for name in programs}
    # A total of seats is on nobody's list.
    mentions = np.array([[1.0 if name in named else np.nan] for name in programs])
    kept = [programs[at] for at in settled_totals(seats, "program", "seats", mentions)[1]]
    absurd_counts(seats.place, "seats", kept, np.array([capacities[name] for name in kept], dtype=float))
    return (
        applicant_lists,
        {name: program_lists[name] for name in kept},
        {name: capacities[name] for name in kept},
    )


def lists_in(
    source: Source, programs: list[str], headings: Mapping[str, Mapping[str, Hashable]]
) -> tuple[RankLists, RankLists | None]:
    """The applicants' lists, and those of the programs that have a row; None if there is no such table.

    `headings` has the user's heading for applicant, program or rank, by table.
    """
    used: set[tuple[str, Hashable]] = set()
    grid = _grid(source, "applicant", headings, used)
    program_grid = _grid(source, "program", headings, used) if "program_lists" in source else None
    for ours, theirs in {pair for mapping in headings.values() for pair in mapping.items()} - used:
        if ours in ("applicant", "rank"):  # the others may be headings of other tables alone
            raise InputError(f"columns maps {ours!r} to {theirs!r}, but there is no such column.")
    grid = replace(grid, names=frozenset([*programs, *_beside(program_grid, programs)]))
    by_applicant, entries = _entries(grid, "applicant", "program", programs, source.decimal)
    by_applicant.require_one_spelling("applicant")
    _require_known(by_applicant, entries, "program", programs, "programs")
    applicant_lists, program_lists = _lists(by_applicant, "applicant", entries), None
    if program_grid is not None:
        applicants = list(applicant_lists)
        grid = replace(program_grid, names=frozenset([*programs, *applicants]))
        by_program, entries = _entries(grid, "program", "applicant", applicants, source.decimal)
        by_program = respelt(by_program, "program", programs)
        positions(by_program, "program", programs, "programs")
        _require_known(by_program, entries, "applicant", applicants, "applicant_lists")
        program_lists = _lists(by_program, "program", entries)
    elif close := source.lookalike(
        "program_lists", [*MARKET_TABLES, "applicant_lists"], "list", "rank", "pref", "priorit", "score"
    ):
        raise InputError(
            f"{source.path} has no program_lists table. If {close!r} is one, rename it. If programs are to "
            "rank by lottery, move it elsewhere."
        )
    if source.guess:
        _doubt_lone_names(by_applicant, applicant_lists, program_lists or {})
    return applicant_lists, program_lists


def _capacities(table: Table) -> dict[str, int]:
    seats = table.numbers("seats", least=0).tolist()
    for position, count in enumerate(seats):
        if not count.is_integer():
            raise table.error(position, f"seats is {count:g}, but must be a whole number.")
    return dict(zip(table.labels("program"), map(int, seats)))


def _everyone_on(ranked: list[str | set[str]]) -> list[str]:
    return [name for tier in ranked for name in (tier if isinstance(tier, set) else [tier])]


def _all_tied(applicant_lists: RankLists) -> RankLists:
    ties = defaultdict(set)
    for applicant, ranked in applicant_lists.items():
        for program in _everyone_on(ranked):
            ties[program].add(applicant)
    return {name: [tie] if len(tie) > 1 else [*tie] for name, tie in ties.items()}


NOTE_WORD = re.compile(
    r"\b(as (of|at)|updated?|revised|draft|final|provisional|preliminary|source|notes?)\b|現在|時点",
    re.IGNORECASE,
)


def _doubt_lone_names(table: Table, applicant_lists: RankLists, program_lists: RankLists) -> None:
    """A note of a few words is like an applicant who lists nobody and is on no list, but for its look."""
    real = {name for ranked in program_lists.values() for name in _everyone_on(ranked)}
    real |= {name for name, ranked in applicant_lists.items() if ranked}
    looks, longest = set(map(_look, real)), max(map(len, real), default=0)
    odd = [
        name
        for name in applicant_lists
        if real
        and name not in real
        and (_look(name) not in looks or len(name) > longest + 3 or NOTE_WORD.search(name))
    ]
    if odd:
        place = table.at(table.labels("applicant").index(odd[0]))
        cause = "was read as an applicant who lists nobody. If it is a note, delete it."
        warn(Note(f"{place}: {listed(odd)} {cause}", serious=True, words=f"{place} {cause}"))


def _look(name: str) -> frozenset[str]:
    """How its words start (capital, small letter, digit, other script), and whether it has several."""
    words = re.findall(r"[^\W\d_]+|\d+", name)
    return frozenset([*(unicodedata.category(word[0]) for word in words), "spaced" * (" " in name)])


NAME_HEADINGS = ("name", "your_name", "full_name", "student", "email_address", "email", "氏名", "名前")


def _grid(
    source: Source,
    owner: str,
    headings: Mapping[str, Mapping[str, Hashable]],
    used: set[tuple[str, Hashable]],
) -> Grid:
    """The table of `owner`'s lists, with one row of headings, in our words. Adds to the `headings` `used`."""
    names, mapping = (
        heading_names(["applicant", "program", "rank"], ALIASES),
        headings.get(f"{owner}_lists", {}),
    )
    theirs = {heading_key(str(text)): ours for ours, text in mapping.items()}
    expected = {*names, *theirs, *NAME_HEADINGS}
    grid = _without_survey_rows(source.grid(f"{owner}_lists", expected), expected)
    row, texts = max(top_rows(grid), key=lambda row: len(expected.intersection(map(heading_key, row[1]))))
    keys = list(map(heading_key, texts))
    theirs = {key: ours for key, ours in theirs.items() if key in keys}
    used.update((ours, mapping[ours]) for ours in theirs.values())
    headed = any(heading_key(text) == "applicant" for _, texts in top_rows(grid) for text in texts)
    if grid.guess and owner == "applicant" and not headed and "applicant" not in theirs.values():
        theirs |= dict.fromkeys([key for key in NAME_HEADINGS if key in keys][:1], "applicant")
    if not theirs:
        return grid
    cells: list[Cell] = [
        theirs.get(key, f"{text} (not read)" if names.get(key) in theirs.values() else text)
        for key, text in zip(keys, texts)
    ]
    return replace(grid, rows=grid.rows | {row: cells})


def _without_survey_rows(grid: Grid, ours: Collection[str]) -> Grid:
    """A survey's export heads a column by a code such as Q1, by the question, and perhaps by an import id."""
    top = dict(top_rows(grid))
    ids = [number for number, texts in top.items() if any(text.startswith('{"ImportId"') for text in texts)]
    coded = [number for number, texts in top.items() if sum(map(bool, map(QUESTION.fullmatch, texts))) > 1]
    first = ids[0] - 2 if ids else coded[0] if coded else 0
    codes, questions = top.get(first, []), top.get(first + 1, [])
    rows = {number: cells for number, cells in grid.rows.items() if number not in ids}
    asked = [heading_key(text) for code, text in zip(codes, questions) if QUESTION.fullmatch(code)]
    worded = sum(bool(CHOICE_WORD.search(text) and _numbers_in(text)) for text in asked)
    # Without the ids, only the questions' words tell them from an applicant's answers.
    if (
        codes
        and questions
        and (ids or (grid.guess and worded > 1 and not set(ours).isdisjoint(map(heading_key, codes))))
    ):
        rows[first] = [
            code if heading_key(code) in ours or CHOICE_COLUMN.fullmatch(heading_key(code)) else text or code
            for code, text in zip_longest(codes, questions, fillvalue="")
        ]
        del rows[first + 1]
    return replace(grid, rows=rows)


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
        warn(Note(f"{table.place}, row {row}: skipped a total.", KEEP, serious=True))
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
        remedy="Rename your columns. Rank 1 is best, so turn any scores into ranks. Or head the columns "
        "choice 1, choice 2.",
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


def _lists(table: Table, owner: str, entries: list[Entry]) -> RankLists:
    owners = table.labels(owner)
    tiers: dict[str, dict[float, set[str]]] = {name: defaultdict(set) for name in owners}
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
QUESTION = re.compile(r"Q(ID)?\d+([._]\d+)*")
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
