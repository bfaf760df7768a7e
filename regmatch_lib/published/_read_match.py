"""Read a match's own rank lists, with its programs and the applicants' homes, from files or DataFrames."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import UNLISTED, Names, listed
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib.files import (
    Headings,
    Layout,
    PathLike,
    Source,
    faults_placed,
    headings_by_table,
    lists_in,
    open_tables,
    read_tidy,
    require_mapped,
    warn,
)
from regmatch_lib.individual import Preferences, as_preferences
from regmatch_lib.places import AXES, find_prefecture
from regmatch_lib.published._counts import PublishedCounts
from regmatch_lib.published._match import RankListMatch
from regmatch_lib.published._read import _ALIASES
from regmatch_lib.published._tables import LAYOUTS

_PROGRAMS = replace(
    LAYOUTS["programs"],
    keys=("program",),
    optional=("true_seats", *AXES, "synthetic"),
    flags=("synthetic",),
    may_be_empty=("true_seats", *AXES, "synthetic"),
)
_APPLICANTS = Layout("applicants", ("applicant",), ("applicant", "region"), may_be_empty=("region",))
_LISTS = [Layout(f"{side}_lists", ("applicant", "program"), ("rank",)) for side in ("applicant", "program")]
_LAYOUTS = {layout.name: layout for layout in (_PROGRAMS, _APPLICANTS, *_LISTS)}


def read_match(
    path: PathLike | Mapping[str, pd.DataFrame],
    *,
    columns: Headings | None = None,
    urban: Names | None = None,
    japan: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    guess: bool = True,
) -> RankListMatch:
    """Read people's own rank lists, to compare policies on them.

    `applicant_lists`, and `program_lists` if programs rank, are as `read_rank_lists` takes them. A program
    with no row there ranks by lottery. `programs` has `program`, `region` and `seats`, and may have
    `true_seats`, `latitude` and `longitude`. An optional table `applicants` has `applicant` and `region`.

    Parameters
    ----------
    path : str, Path or dict
        A folder or a workbook with those tables, or {table's name: DataFrame}.
    columns : dict, optional
        Your heading for any column, such as {"applicant": "student"}, or {table: such a dict}.
    urban : name or list, optional
        The regions whose seats are capped. By default Japan's six, and elsewhere all but the rural.
    japan : bool, optional
        Whether the regions are Japan's prefectures. By default their names decide.
    encoding : str, optional
        The encoding of CSV files, such as "cp932"; by default it is detected.
    decimal : {".", ","}, optional
        The decimal mark; by default it is detected.
    guess : bool, default True
        False takes the tables exactly as they are, and refuses what would need a guess.

    Returns
    -------
    RankListMatch
        See `.compare_policies()` and `.counts()`.

    Raises
    ------
    InputError
        If a list has an unknown program, or one twice. The message names the file and the row.

    Examples
    --------
    >>> match = rm.read_match("data/synthetic_match")
    >>> len(match.programs), match.synthetic
    (40, True)
    """
    frames = {}
    if isinstance(path, Mapping):
        path = frames = {name: table for name, table in path.items() if table is not None}
    source = open_tables(path, encoding=encoding, decimal=decimal, guess=guess)
    headings = headings_by_table(columns, _LAYOUTS)
    if "applicant_lists" not in source:
        raise source.missing("applicant_lists")
    programs, seats, synthetic = _programs(source, headings, frames.get("programs"), urban, japan)
    stated = _stated_homes(source, headings["applicants"])
    given, notes = _preferences(source, programs, stated, headings)
    homes, more = _homes(stated, given.applicants, seats)
    for note in (*notes, *more):
        warnings.warn(note, RegmatchWarning, stacklevel=2)
    people = _as_given(given.applicants, frames.get("applicant_lists")).rename("applicant")
    # A small place can tell who somebody is, so only the warning names it.
    notes += [Note(note.words, serious=True) for note in more]
    caveats = provenance_of(frames) | Provenance(synthetic, (*seats._tables.notes, *notes))
    return RankListMatch(replace(given, applicants=people), seats, homes, urban, caveats)


def holds_match(source: Source) -> bool:
    return "applicant_lists" in source and "surplus" not in source


def _programs(
    source: Source, headings: Mapping[str, Any], frame: pd.DataFrame | None, urban: Any, japan: bool | None
) -> tuple[pd.DataFrame, PublishedCounts, bool]:
    """The table as it was read, the same checked as published counts are, and whether it is synthetic."""
    file = read_tidy(source, _PROGRAMS, headings["programs"], _ALIASES)
    file.table.require_unique(file.keys["program"])
    if japan is None and not source.guess and file.frame["region"].str.isdigit().all():
        japan = False
    # The other tables may be the ones that a heading for program or region is meant for.
    own = {ours: theirs for ours, theirs in headings["programs"].items() if ours not in _PROGRAMS.required}
    with faults_placed(source, {"programs": file}):
        require_mapped({"programs": own}, file.mapped)
        programs = _PROGRAMS.typed(file.frame)
        names = {name: _as_given(programs[name], frame) for name in ("program", "region")}
        somebody = {"type": ["anybody"], "region": names["region"][:1], "applicants": [1]}
        seats = PublishedCounts(programs.assign(**names), somebody, 1, urban=urban, japan=japan)
    if source.guess and not seats.japan:
        file.table.require_one_spelling(file.keys["region"])
    return programs, seats, "synthetic" in programs and bool(programs["synthetic"].any())


def _stated_homes(source: Source, headings: Mapping[str, Any]) -> pd.Series | None:
    if "applicants" not in source:
        if close := source.lookalike("applicants", _LAYOUTS):
            warn(f"{source.path}: {close!r} is not read. If it gives people's homes, name it applicants.")
        return None
    file = read_tidy(source, _APPLICANTS, headings, _ALIASES)
    file.table.require_unique(file.keys["applicant"])
    with faults_placed(source, {"applicants": file}):
        return _APPLICANTS.typed(file.frame).set_index("applicant")["region"]


def _preferences(
    source: Source, programs: pd.DataFrame, homes: pd.Series | None, headings: Mapping[str, Mapping[str, Any]]
) -> tuple[Preferences, list[Note]]:
    """Both sides' lists, with everybody in them. A program that gave no list ties all who list it."""
    names, notes = programs["program"].tolist(), []
    applicant_lists, ranked = lists_in(source, names, headings)
    if homes is not None:
        applicant_lists |= {name: [] for name in homes.index if name not in applicant_lists}
    ties: dict[str, set[str]] = {name: set() for name in names if name not in (ranked or {})}
    for person, entries in applicant_lists.items() if ties else ():
        for entry in entries:
            for name in ties.keys() & (entry if isinstance(entry, set) else {entry}):
                ties[name].add(person)
    program_lists = {name: [ties[name]] if name in ties else (ranked or {})[name] for name in names}
    given = as_preferences(applicant_lists, program_lists, programs["seats"].to_numpy())
    if not (given.priority != UNLISTED).any():
        raise InputError(f"{source.path}: no applicant and program list each other, so nobody can match.")

    if ranked is None:
        notes.append(
            Note("The programs gave no priorities, so one lottery ranks the applicants.", serious=False)
        )
    elif unranked := [name for name, people in ties.items() if people]:
        text = f"There are no priorities for {listed(unranked)}, so a lottery ranks the applicants there."
        notes.append(Note(text, "To accept nobody, give a program a row with no applicant.", serious=True))
    if (refused := given.priority == UNLISTED).any():
        text = (
            f"Of {len(refused):,} choices, {refused.sum():,} cannot be won, since the program leaves that "
            "applicant off its own list."
        )
        notes.append(Note(text, serious=False))
    if idle := sum(not entries for entries in applicant_lists.values()):
        text = f"{counted(idle, 'applicant')} listed no program, and so cannot be placed in the match."
        notes.append(Note(text, serious=True))
    return given, notes


def _homes(given: pd.Series | None, people: pd.Index, seats: PublishedCounts) -> tuple[pd.Series, list[Note]]:
    """By position: each person's region as the programs spell it, any other prefecture, or else None."""
    if given is None:
        return pd.Series([None] * len(people), dtype=object), []
    homes, notes = given.reindex(people).astype(object), []
    if unknown := int(homes.isna().sum()):
        text = f"No home is given for {counted(unknown, 'applicant')}. Their lists count all the same."
        notes.append(Note(text, "Check that both tables spell each name alike.", serious=True))
    regions = {str(region): region for region in seats.regions}
    known = {
        one: find_prefecture(one) if seats.japan else regions.get(one) for one in homes.dropna().unique()
    }
    if strange := [name for name, region in known.items() if region is None]:
        people_there = counted(int(homes.isin(strange).sum()), "applicant")
        words = f"The home of {people_there} is a region with no program, so it is taken as unknown"
        advice = "If a name is misspelt, spell it as programs does."
        notes.append(Note(f"{words}: {listed(strange)}.", advice, serious=True, words=f"{words}."))
    return pd.Series([known.get(home) for home in homes], dtype=object), notes


def _as_given(names: Iterable[str], frame: pd.DataFrame | None) -> pd.Index:
    """Tables are read as text, but names that a DataFrame held as whole numbers stay numbers."""
    texts = pd.Index(names, dtype=object)
    columns = [] if frame is None else [frame.index, *(column for _, column in frame.items())]
    whole = (column.unique() for column in columns if pd.api.types.is_integer_dtype(column))
    if (
        any(texts.isin(column.astype(str)).any() for column in whole)
        and texts.str.fullmatch(r"0|-?[1-9]\d{0,17}").all()
    ):
        return texts.astype(np.int64)
    return texts
