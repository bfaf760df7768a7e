"""Find a table among a file's rows: its header of one or more rows, and its entries, without notes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice

import numpy as np

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import listed
from regmatch_lib._core.summary import counted
from regmatch_lib.files._cells import HEADER_SEARCH_ROWS, MERGED_NUMBER, Cell, Grid, cell_text
from regmatch_lib.files._table import COUNTS, KEEP, PLACES, Table, report_spellings, warn, warn_unnamed
from regmatch_lib.files._text import (
    SPACED_OUT,
    WIDE_LETTER,
    could_be_a_name,
    heading_key,
    is_dash,
    is_ditto,
    is_none,
    is_other_total,
    is_part,
    is_total,
    says_total,
    squeezed,
)
from regmatch_lib.files._totals import amounts, check_named_totals, is_number, without_totals

Aliases = Mapping[str, Sequence[str]]
Rows = dict[int, list[Cell]]


def find_table(
    grid: Grid,
    *,
    labels: Sequence[str],
    numbers: Sequence[str] = (),
    optional: Sequence[str] = (),
    aliases: Aliases | None = None,
    decimal: str | None = None,
    allow_empty: bool = False,
    remedy: str = "",
    counts: bool = True,
    roles: Mapping[str, str] | None = None,
    known_names: Mapping[str, Collection[str]] | None = None,
) -> Table:
    """The table under the first header that names the `labels` and `numbers` columns.

    `remedy` ends the message about a missing column. With `counts`, rows that are the sums of others are
    skipped. `roles` has our name for any column that the user heads otherwise, and `known_names` the names
    that other tables give for a column.
    """
    required, known = [*labels, *numbers], [*labels, *numbers, *optional]
    names = heading_names(known, aliases or {})
    header = find_header(grid, labels, numbers, names)
    roles = {name: (roles or {}).get(name, name) for name in known}
    keys = [name for name in labels if roles[name] not in (*PLACES, "year")]
    if keys and numbers and guesses(grid):
        for name in labels:
            if roles[name] in PLACES:
                grid, header = _with_captions_as(name, grid, header, keys[0])
    at_header = f"{grid.place}, row {header.row}"
    unknown = [name for name in header.names if name and name not in known]
    for name in known:
        if header.names.count(name) > 1:
            raise InputError(f"{at_header}: two columns are named {name!r}. Rename or delete one.")
        if name in required and name not in header.names:
            shown = ", ".join(repr(cell_text(cell)[:40]) for cell in grid.rows[header.row][:8] if cell != "")
            raise InputError(
                f"{at_header}: there is no column {name!r}. "
                f"The header needs {', '.join(required)}; it has {shown}. {remedy}".rstrip()
            )
        if name not in header.names and (close := get_close_matches(name, unknown, n=1, cutoff=0.8)):
            warn(f"{at_header}: the column {close[0]!r} is not read. Did you mean {name!r}?")
    table = table_below(grid, header, labels, decimal, numbers=numbers, roles=roles)
    if not table.rows and not allow_empty:
        raise InputError(f"{grid.place} has no rows below its header in row {header.row}.")
    if not counts:
        return table
    present = {name: role for name, role in roles.items() if name in table.columns}
    years = [name for name, role in present.items() if role == "year"]
    places = [name for name, role in present.items() if role in PLACES]
    columns = [name for name, role in present.items() if role in COUNTS]
    table = without_totals(table, columns, keys=keys, within=years, places=places, known=known_names)
    check_named_totals(table, columns, [*keys, *years])
    for place in places:
        table = table.filled_down(place, years)
    return table


def guesses(grid: Grid) -> bool:
    return grid.guess and not grid.written


def _with_captions_as(place: str, grid: Grid, header: Header, key: str) -> tuple[Grid, Header]:
    """If no entry says where it is, but captions stand above the groups, with those in the column `place`."""
    if key not in header.names:
        return grid, header
    names = header.names if place in header.names else [*header.names, place]
    column, named = names.index(place), names.index(key)
    body = {number: _padded(cells, len(names)) for number, cells in grid.rows.items() if number > header.last}
    lone = {number for number, cells in body.items() if len(cells) - cells.count("") == 1}
    # A caption in the column of places may have its group's subtotal beside it.
    captions = lone | {number for number, cells in body.items() if cells[column] != "" == cells[named]}
    if min(body, default=0) not in captions or any(
        body[number][column] != "" for number in body.keys() - captions
    ):
        return grid, header
    rows, used, above = dict(grid.rows), {}, 0
    for number, cells in body.items():
        if number in captions:
            above = number
        elif cells[named] != "":
            caption = cell_text(body[above][column]) or _first(body[above])
            caption = caption[1:-1].strip() if BRACKETED.fullmatch(caption) else caption.rstrip(":：")
            rows[number] = [*cells[:column], caption, *cells[column + 1 :]]
            used[caption] = number
            if above in lone:
                rows.pop(above, None)
    if used:
        warn(f"{grid.place}: each row's {place} was taken from the caption above it: {listed(used)}.")
    return replace(grid, rows=rows), replace(header, names=names)


# ---- The header.


MOST_HEADER_ROWS = 4
FILLER = re.compile(r"Unnamed: \d+.*|(X|\.\.)\.\d+|X")  # what pandas and R call a column with no heading
BRACKETED = re.compile(r"[(（\[【〔<＜《].*[)）\]】〕>＞》]")


@dataclass(frozen=True)
class Header:
    row: int
    last: int  # its lowest row
    names: list[str]  # '' for a column that is left out
    splits: Mapping[str, Mapping[int, str]]  # the columns and subheadings of a name that spans several


def heading_names(names: Sequence[str], aliases: Aliases) -> dict[str, str]:
    """The column name that each accepted heading key stands for."""
    other = {heading_key(alias): name for name in names for alias in aliases.get(name, ())}
    return other | {heading_key(name): name for name in names}


def top_rows(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """The rows that could be the header, as text."""
    if not grid.rows:
        raise InputError(f"{grid.place} is empty. It needs a header and a row for each entry.")
    for number, cells in islice(grid.rows.items(), HEADER_SEARCH_ROWS):
        yield number, [cell_text(cell) for cell in cells]


def closest_header(grid: Grid, required: Sequence[str], names: Mapping[str, str]) -> tuple[int, list[str]]:
    """The first row with the most required columns, and its column names."""

    def merit(row: tuple[int, list[str]]) -> tuple[int, int, bool]:
        return (
            len(set(required) & set(row[1])),
            len(set(names.values()) & set(row[1])),
            sum(map(bool, row[1])) > 1,
        )

    return max(((number, _column_names(texts, names)) for number, texts in top_rows(grid)), key=merit)


def _column_names(texts: list[str], names: Mapping[str, str]) -> list[str]:
    keys = [heading_key(text) for text in texts]
    # An alias yields to the real name: beside `seats`, `capacity` is just another column.
    return [
        names[key]
        if key in names and (heading_key(names[key]) == key or heading_key(names[key]) not in keys)
        else key
        for key in keys
    ]


def find_header(
    grid: Grid, labels: Sequence[str], numbers: Sequence[str], names: Mapping[str, str]
) -> Header:
    """The row most like a header, completed from the rows of headings above and below it."""
    row, found = closest_header(grid, [*labels, *numbers], names)
    ours, top = set(names.values()), dict(top_rows(grid))
    for above in range(row - 1, row - MOST_HEADER_ROWS, -1) if grid.guess else ():
        higher = _column_names(top.get(above, []), names)
        found += [""] * (len(higher) - len(found))
        for column, name in enumerate(higher):
            if name not in ours or name in found:
                continue
            if not found[column]:
                found[column] = name
            elif found[column] not in ours and name in numbers:  # its subheadings are in the lower row
                pairs = zip(found, _padded(higher, len(found)))
                found, row = [lower if lower in ours else upper for lower, upper in pairs], above
    return header_from(grid, row, found, labels, numbers, names)


def header_from(
    grid: Grid,
    row: int,
    found: list[str],
    labels: Sequence[str],
    numbers: Collection[str],
    names: Mapping[str, str],
) -> Header:
    """The header whose names in `row` are `found`, with any rows of subheadings below it."""
    below = list(islice(((number, cells) for number, cells in grid.rows.items() if number > row), 20))
    width = max([len(found), *(len(cells) for _, cells in below[:MOST_HEADER_ROWS])])
    lines = {number: _padded(list(map(cell_text, cells)), width) for number, cells in below}
    top, padded = _padded(list(map(cell_text, grid.rows[row])), width), _padded(found, width)
    top = [
        "" if FILLER.fullmatch(text) or text.rpartition(".")[0] in filter(None, top) else text for text in top
    ]
    last, lower = row, []
    for number in list(lines)[: MOST_HEADER_ROWS - 1 if guesses(grid) else 0]:
        line = lines.pop(number)
        if not _is_subheading(
            grid, row, number, line, list(lines.values()), top, padded, labels, numbers, names
        ):
            break
        last = number
        lower.append(line)
    if not lower:
        _refuse_merged_heading(grid, row, found, numbers, list(below))
        return Header(row, row, found, {})

    ours = {*names.values(), *labels, *numbers}
    subheadings = [" ".join(dict.fromkeys(filter(None, texts))) for texts in zip(*lower)]
    starts: list[int] = []  # for each column, the first one under the same heading
    for column in range(width):
        start = starts[-1] if starts else 0
        own = [
            name for line in lower if (name := names.get(heading_key(line[column]))) and name not in padded
        ]
        padded[column] = own[-1] if own else padded[column]
        merged = grid.merged.get(row, {}).get(column, (0, -1))[1] == start
        # Without merged cells, a heading reaches over the blank or equal ones to its right.
        reaches = subheadings[column] and top[column] in ("", top[start]) and padded[start] not in labels
        apart = own or padded[column] in labels or (padded[column] in ours and not top[column])
        starts.append(start if (merged or reaches) and not apart else column)
        if (
            padded[column] in numbers
            and top[column]
            and not top[start]
            and padded[start] not in ours
            and subheadings[start]
        ):
            starts = [column if other == start else other for other in starts]  # it is centred over them
    splits, parents = {}, list(padded)
    for start in dict.fromkeys(starts):
        name, columns = parents[start], [column for column in range(width) if starts[column] == start]
        if name in ours and name not in labels and len(columns) > 1:
            splits[name] = {column: subheadings[column] for column in columns}
        elif name in numbers and subheadings[start] and not says_total(subheadings[start]):
            _refuse_part(f"{grid.place}, row {last}", name, subheadings[start:], parents[start:], ours)
        for column in columns:
            if name not in ours and (name or not top[start]):
                parent = name if len(columns) > 1 or not subheadings[column].isdigit() else ""
                padded[column] = heading_key(f"{parent} {subheadings[column]}")
            elif column != start:
                padded[column] = ""
    return Header(row, last, padded, splits)


def _refuse_part(
    place: str, name: str, subheadings: list[str], headings: list[str], ours: Collection[str]
) -> None:
    """The first of these columns is to be read, but the second row suggests that it is a part of a total."""
    for subheading, heading in zip(subheadings[1:4], headings[1:]):
        if heading in ours or not subheading:
            return
        if says_total(subheading):
            raise InputError(
                f"{place}: {name} stands above {subheadings[0]!r} in a second row of headings, beside "
                f"{subheading!r}. Put it above the column that is meant, and delete this row."
            )


def _is_subheading(
    grid: Grid,
    row: int,
    number: int,
    line: list[str],
    later: list[list[str]],
    top: list[str],
    found: list[str],
    labels: Sequence[str],
    numbers: Collection[str],
    names: Mapping[str, str],
) -> bool:
    """Headings have no label of their own, and stand where entries cannot: as words above numbers, say."""
    keys = [column for column, name in enumerate(found) if name in labels]
    if any(grid.merged.get(number, {}).get(column, (number, 0))[0] <= row for column in keys):
        return True
    others = [column for column, text in enumerate(line) if text and column not in keys]
    above_numbers = [
        column
        for column in others
        if any(map(str.isalpha, line[column]))
        and not (is_number(line[column]) or is_none(line[column]) or line[column].startswith("#"))
        and any(is_number(cells[column]) for cells in later)
    ]
    worded = not any(is_number(line[column]) for column in others)
    if (
        all(BRACKETED.fullmatch(text) for text in line if text)
        and len(others) > 0
        and any(line[key] for key in keys)
    ):
        return bool(numbers) and not any(BRACKETED.fullmatch(cells[others[0]]) for cells in later)  # (1), (2)
    if all(not top[key] or heading_key(line[key]) in ("", heading_key(top[key]), found[key]) for key in keys):
        if [heading_key(text) for text in line] == [heading_key(text) for text in top] or not others:
            return False
        spanned = any(column and top[column] in ("", top[column - 1]) for column in others)
        named = any(names.get(heading_key(line[column]), found[0]) not in found for column in others)
        unlabelled = bool(keys) and not any(line[key] for key in keys)
        units = all(BRACKETED.fullmatch(line[at]) or (unlabelled and is_dash(line[at])) for at in others)
        return (spanned and unlabelled) or (worded and (named or units or bool(above_numbers)))
    words = {line[column] for column in above_numbers}
    if worded and len(words) > 1 and any(found[column] in numbers for column in above_numbers):
        warn(f"{grid.place}, row {number} has words above numbers, and was read as a second row of headings.")
        return True
    return False


def _refuse_merged_heading(
    grid: Grid, row: int, found: list[str], numbers: Collection[str], below: list[tuple[int, list[Cell]]]
) -> None:
    for column, (_, left) in grid.merged.get(row, {}).items():
        filled = any(column < len(cells) and is_number(cells[column]) for _, cells in below)
        if filled and left < min(column, len(found)) and found[left] in numbers:
            raise InputError(
                f"{grid.place}, row {row}: the heading of {found[left]} is merged over several columns of "
                "numbers. Unmerge it, and put it above the one that is meant."
            )


def _padded(cells: Sequence[Cell], width: int) -> list:
    return [*cells, *[""] * (width - len(cells))]


def _total_column(place: str, name: str, split: Mapping[int, str], rows: Rows) -> int:
    """Of the columns under one heading, that which is the sum of the others, or is called so."""
    columns = [column for column in split if any(cells[column] != "" for cells in rows.values())]
    if len(columns) < 2:
        return (columns or list(split))[0]
    values = np.nan_to_num([amounts([cells[column] for cells in rows.values()]) for column in columns])
    called = [column for column in columns if says_total(split[column].split()[-1] if split[column] else "")]
    summed = [
        column
        for column, own in zip(columns, values)
        if len(columns) > 2 and own.any() and np.allclose(2 * own, values.sum(axis=0), rtol=1e-3)
    ]
    for candidates in ([column for column in summed if column in called], summed, called):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{place}: {name} is split into {listed([split[column] for column in columns])} by a second row of "
        "headings, and no one of these is the total of the others. Keep one column for it, under one heading."
    )


# ---- The rows below the header.


FOOTNOTE = re.compile(r"```|# |※|\* |(sources?|notes?|出典|注|資料)\s*[:：]", re.IGNORECASE)
NOTE = re.compile(
    r"[^:：]{1,30}(:(\s|$|[^\x00-\x7f])|：)"  # Quelle: ...
    r"|[(（\[【〔<＜][^)）\]】〕>＞]{1,12}[)）\]】〕>＞]|[^\s(（]{1,4} ?\d*[)）]"  # (注) ..., 1) ...
    r"|[*＊†‡※©¹²³⁴-⁹]|[注註]\s*\d|.*。|(\S+ ){2,}[a-zà-ÿ\d]\S{2,}\.$|(\S+ ){7}"  # a mark, or a sentence
)
SOURCE = re.compile(
    r"\W*(sources?|quellen?|fu?[eo]ntes?|not[ea]s?|stand|出[所典]|資料|.*来源|자료|출처|注)\W*\d*[:：)）]",
    re.I,
)
PIVOT_BLANK = "(blank)"  # an empty row that Excel's pivot tables add
DATED = re.compile(r"\D \(?(19|20)\d\d\b|\d[年년]")
RUN_TOGETHER = re.compile(r"[;,\t]-?\d")


def table_below(
    grid: Grid,
    header: Header,
    labels: Sequence[str],
    decimal: str | None,
    *,
    numbers: Sequence[str] = (),
    roles: Mapping[str, str] | None = None,
) -> Table:
    """The rows after the header, but for notes and rows that are called totals.

    Every entry fills the columns `numbers`. `roles` has the columns that will be read, and our name for each.
    """
    names, roles = header.names, roles or dict(zip(labels, labels))
    positions = {name: position for position, name in reversed(list(enumerate(names))) if name}
    keys = [positions[name] for name in labels]
    read = {positions[name]: role for name, role in roles.items() if name in positions}
    shared = {*keys, *(column for column, role in read.items() if role in (*PLACES, "year"))}
    body = {number: cells for number, cells in grid.rows.items() if number > header.last}
    if guesses(grid):
        body = _without_notes(grid, header, body, keys, [positions[name] for name in numbers])
    named_width = max(position for position, cell in enumerate(grid.rows[header.row]) if cell != "") + 1
    rows: Rows = {}
    totals: Rows = {}
    for number, cells in body.items():
        if grid.guess and _is_footnote(cells):
            continue
        if (
            grid.delimiter
            and len(cells) > len(names)
            and any(cells[named_width:])
            and not _total_label(cells, keys)
        ):
            raise InputError(
                f"{grid.place}, row {number}: there are {len(cells)} cells but the header has {len(names)}. "
                f"Put quotation marks around any name or number that contains {grid.delimiter!r}."
            )
        padded = _padded(cells, len(names))
        for column, (top, left) in grid.merged.get(number, {}).items():
            first = _padded(grid.rows.get(top, []), left + 1)[left]
            if top > header.last and column < len(names) and first != "":
                # A name holds for every row it spans; a number could be each cell's or their sum.
                if left not in shared and is_number(first):
                    padded[column] = MERGED_NUMBER
                elif column == left and (top in rows or column in keys):
                    padded[column] = first
        called_total = grid.guess and _total_label(padded, keys) and not _is_group(padded, read)
        (totals if called_total else rows)[number] = padded
    if doubtful := [name for cells in totals.values() if could_be_a_name(name := _total_label(cells, keys))]:
        warn_unnamed(f"{grid.place}: skipped {{}} as totals.", listed(doubtful), "some rows", KEEP)
    if guesses(grid):
        totals |= _pop_recounts(grid.place, rows, keys, read)
        _fill_dittos(grid, rows, names, read, keys)
        _close_up(grid.place, rows, read)
    if header.splits:
        place = f"{grid.place}, row {header.row}"
        chosen = {name: _total_column(place, name, split, rows) for name, split in header.splits.items()}
        positions |= chosen
        taken = dict.fromkeys(header.splits[name][column] for name, column in chosen.items())
        warn(f"{place}: of the columns under {listed(list(chosen))}, only {listed(list(taken))} was read.")
    columns = {name: [cells[positions[name]] for cells in rows.values()] for name in names if name}
    skipped = {number: {name: cells[positions[name]] for name in columns} for number, cells in totals.items()}
    return Table(
        grid.place, list(rows), columns, labels, grid.delimiter, decimal, skipped, grid.written, guesses(grid)
    )


def _is_footnote(cells: list[Cell]) -> bool:
    return len(cells) - cells.count("") == 1 and bool(FOOTNOTE.match(_first(cells)))


def _is_rule(cells: list[Cell]) -> bool:
    return str(cells[0]).startswith(("---", "===")) and not "".join(map(str, cells)).strip("-=")


def _first(cells: list[Cell]) -> str:
    return next(cell_text(cell) for cell in cells if cell != "")


def _total_label(cells: list[Cell], keys: list[int]) -> str:
    labels = [cells[position] for position in keys]
    # With no label of its own, the word may stand in any column, such as that of a row number.
    candidates = cells if "" in labels else labels
    return next((cell for cell in candidates if isinstance(cell, str) and is_total(cell)), "")


def _without_notes(grid: Grid, header: Header, body: Rows, keys: list[int], needed: list[int]) -> Rows:
    """Without notes below the entries, captions among them, and the header where a new page repeats it."""
    heads = [grid.rows[number] for number in range(header.row, header.last + 1) if number in grid.rows]
    lone = {number for number, cells in body.items() if len(cells) - cells.count("") == 1}
    sample = [_first(cells) for number, cells in islice(body.items(), 200) if number not in lone]
    # Where the entries' own names look like notes, as 'ID: 7' does, that look shows nothing.
    telling = not sample or not NOTE.match(sample[0]) or bool(FOOTNOTE.match(sample[0]))
    longest = max(map(len, sample), default=100)

    def is_note(number: int, *, last: bool) -> bool:
        cells, text = body[number], _first(body[number])
        if text in grid.names or not (grid.names.isdisjoint(cells) or SOURCE.match(text)):
            return False
        marked = telling and bool(NOTE.match(text))
        if number not in lone:  # a note may have a mark in a cell of its own, or be split at its commas
            if not (last and marked):
                return False
            filled = [column for column, cell in enumerate(cells) if cell != ""]
            figures = [cell_text(cell) for cell in cells if is_number(cell)]
            if SOURCE.match(text):
                return all(re.fullmatch(r"(19|20)\d\d", figure) for figure in figures)
            shared = (
                sum(other[filled[1] : filled[1] + 1] == [cells[filled[1]]] for other in body.values()) > 1
            )
            alike = sum(bool(NOTE.match(name)) for name in sample) > len(sample) / 2
            unbroken = filled[-1] - filled[0] < len(filled)
            return (
                unbroken and not (figures or shared or alike) and bool(needed or re.search("[:：)）]", text))
            )
        if marked or not last or is_number(text) or RUN_TOGETHER.search(text):
            return marked
        apart = number - 1 not in grid.rows or bool(grid.merged.get(number))
        dated = bool(DATED.search(text)) and not any(map(DATED.search, sample))
        longer = len(text) > longest + 2
        if needed:  # an entry cannot be one cell, but this may be one that lacks its number
            return (apart and bool(sample)) or longer or dated
        set_off = number - 1 not in grid.rows and " " in text
        return longer and (set_off or dated or " - " in text or len(text) > 3 * longest + 20)

    skipped = [number for number, cells in body.items() if cells in heads or _is_rule(cells)]
    skipped += [number for number in lone if is_note(number, last=False)]
    ending = []
    for number in reversed(body):
        if number not in lone and not is_note(number, last=True):
            break
        ending.append(number)
    first = min((number for number in ending if is_note(number, last=True)), default=None)
    if first is not None:  # a note may run on over further lines
        skipped += [number for number in ending if number >= first]
    dropped = set(skipped)
    if said := sorted(
        number for number in dropped if not _is_footnote(body[number]) and _first(body[number]) != PIVOT_BLANK
    ):
        texts = listed([_first(body[number])[:40] for number in said])
        statement = f"{grid.place}, row {said[0]}: skipped {{}}, as notes or headings rather than entries."
        warn_unnamed(statement, texts, counted(len(said), "row"), "To keep every row, set guess=False.")
    return {number: cells for number, cells in body.items() if number not in dropped} if dropped else body


def _texts(rows: Rows, column: int) -> list[str]:
    return [cell for cell in dict.fromkeys(cells[column] for cells in rows.values()) if isinstance(cell, str)]


def _is_group(cells: list[Cell], read: Mapping[int, str]) -> bool:
    """A quota on a group of regions may have any name, even Total."""
    members = (cell_text(cells[column]) for column, role in read.items() if role == "group_regions")
    return any(text and not is_none(text) for text in members)


def _pop_recounts(place: str, rows: Rows, keys: list[int], read: Mapping[int, str]) -> Rows:
    """Take out the rows whose names say that they count people again, and return the totals among them."""
    words = {text for key in keys for text in _texts(rows, key) if is_other_total(text) or is_part(text)}
    found = {}
    for number, cells in rows.items():
        labels = [cells[key] for key in keys]
        if _is_group(cells, read):
            continue
        if "" in labels:
            labels = [
                cell for cell in cells if isinstance(cell, str) and (cell in words or is_other_total(cell))
            ]
            words.update(map(str, labels))
        if not words.isdisjoint(labels):
            found[number] = next(str(label) for label in labels if label in words)
    if found:
        names = listed(list(dict.fromkeys(found.values())))
        statement = f"{place}, row {min(found)}: skipped {{}}, as a total or a part of other rows."
        warn_unnamed(statement, names, counted(len(found), "row"), KEEP)
    popped = {number: rows.pop(number) for number in found}
    return {number: cells for number, cells in popped.items() if not is_part(found[number])}


def _ditto_marks(grid: Grid, rows: Rows, column: int, read: Mapping[int, str], keys: list[int]) -> list[str]:
    """Idem is also a name: where another table says so, or where repeating would only make a duplicate."""
    own = [key for key in keys if read.get(key) not in PLACES] == [column] and "year" not in read.values()

    def is_name(text: str) -> bool:
        if text in ("do", "same"):
            return read[column] not in PLACES
        if not (text.isalpha() and text.istitle()):
            return False
        return text in grid.names or (own and sum(cells[column] == text for cells in rows.values()) == 1)

    texts = _texts(rows, column)
    if read[column] in PLACES and (beside := [text for text in texts if squeezed(text) in ("同左", "同右")]):
        raise InputError(
            f"{grid.place}: {beside[0]!r} repeats a cell beside it, which is no region. Write the name out."
        )
    return [text for text in texts if is_ditto(text) and not is_name(text)]


def _fill_dittos(grid: Grid, rows: Rows, names: list[str], read: Mapping[int, str], keys: list[int]) -> None:
    place = grid.place
    for column in read:
        marks = _ditto_marks(grid, rows, column, read, keys)
        if marks and (top := next(iter(rows.values()))[column]) in marks and re.search(r"\w", str(top)):
            marks.remove(str(top))
            statement = f"{place}: {{}} under {names[column]} has nothing above it, so was read as a name."
            warn_unnamed(statement, f"the ditto mark {top!r}", "a ditto mark")
        if not marks:
            continue
        above: Cell = ""
        for number, cells in rows.items():
            if cells[column] in marks:
                if above == "":
                    raise InputError(
                        f"{place}, row {number}: {names[column]} is the ditto mark {cells[column]!r}, but "
                        "there is nothing above it to repeat. Write it out."
                    )
                cells[column] = above
            # A subtotal leaves its place empty, and a ditto mark below it looks further up.
            above = above if cells[column] == "" and read[column] in PLACES else cells[column]
        statement = f"{place}: {{}} under {names[column]} was read as a ditto mark, for the cell above it."
        warn_unnamed(statement, listed(marks), "a cell", "If it is a name, put ' before it.")


def _close_up(place: str, rows: Rows, read: Mapping[int, str]) -> None:
    """Write spaced-out names as usual, and each place one way however it is spaced."""
    for column, role in read.items():
        texts = _texts(rows, column)
        spellings = {text: squeezed(text) for text in texts if SPACED_OUT.fullmatch(text)}
        if role in (*PLACES, "shock_nest"):
            spellings |= {
                text: squeezed(text)
                for text in texts
                if re.fullmatch(rf"{WIDE_LETTER}\s+{WIDE_LETTER}", text)
            }
            counts = Counter(cells[column] for cells in rows.values())
            usual: dict[str, str] = {}
            for text in sorted(texts, key=lambda text: (text in spellings, -counts[text], len(text))):
                if not re.search(r"\d\s+\d", text):  # 1 11 is not 11 1
                    spellings[text] = usual.setdefault(squeezed(text), spellings.get(text, text))
        if spellings := {text: name for text, name in spellings.items() if text != name}:
            report_spellings(place, spellings)
            for cells in rows.values():
                cells[column] = spellings.get(cell_text(cells[column]), cells[column])
