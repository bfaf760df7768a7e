"""Read published counts from a folder or a workbook."""

from __future__ import annotations

from collections.abc import Mapping

from regmatch_lib._core.inputs import Names
from regmatch_lib.files import (
    MOST_PAIRS,
    PathLike,
    Source,
    TidyFile,
    built,
    check_size,
    heading_key,
    headings_by_table,
    open_tables,
    read_tidy,
    require_mapped,
    top_rows,
    warn,
)
from regmatch_lib.published._counts import PublishedCounts
from regmatch_lib.published._tables import LAYOUTS

_ALIASES = {
    "program": ["hospital", "病院名", "病院名称"],
    "type": ["school", "university", "大学名"],
    "region": ["prefecture", "都道府県", "都道府県名"],
    "seats": ["capacity", "定員", "募集定員"],
    "first_choices": ["first_choice", "第1希望者数", "1位希望者数"],
    "listed": ["希望者数"],
    "matches": ["matched", "マッチ者数", "マッチ数"],
    "applicants": ["参加者数"],
    "year": ["年度"],
    "latitude": ["lat", "緯度"],
    "longitude": ["lon", "lng", "経度"],
}


def read_published_counts(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    urban: Names | None = None,
    japan: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    guess: bool = True,
) -> PublishedCounts:
    """Read what a match publishes, from a folder of tables or the sheets of a workbook.

    The tables are named `programs`, `applicants` and, if you have it, `totals`. They have the columns of
    `PublishedCounts`. Names stay text, so 030001 keeps its zero.

    Parameters
    ----------
    path : str or Path
        The folder or the workbook.
    columns : dict, optional
        Your heading for any column, such as {"seats": "places"}.
    urban : name or list, optional
        The regions whose seats are capped. By default Japan's six, and elsewhere all but the rural.
    japan : bool, optional
        Whether the regions are Japan's prefectures. By default their names decide.
    encoding : str, optional
        The encoding of CSV files, such as "cp932"; by default it is detected.
    decimal : {".", ","}, optional
        The decimal mark; by default it is detected.
    guess : bool, default True
        False reads every row as an entry and every name as typed, and refuses what is unclear.

    Returns
    -------
    PublishedCounts
        The checked counts, for `fit_rank_lists`.

    Raises
    ------
    InputError
        If a table or column is missing or a count is impossible. The message names the file and the row.

    Examples
    --------
    >>> counts = rm.read_published_counts("data/synthetic_published")
    >>> counts.years, counts.synthetic
    ((2023, 2024), True)
    """
    source, headings = (
        open_tables(path, encoding=encoding, decimal=decimal, guess=guess),
        headings_by_table(columns, LAYOUTS),
    )
    files = {
        name: read_tidy(source, layout, headings[name], _ALIASES, tell=False)
        for name, layout in LAYOUTS.items()
        if name != "totals" or name in source
    }
    if "quotas" in source:
        warn(
            f"{source.path} has a quotas table, which is not read with published counts. Give floors instead."
        )
    frames = {name: file.frame for name, file in files.items()}
    if japan is None and not guess and frames["programs"]["region"].str.isdigit().all():
        japan = False
    pairs = frames["programs"]["program"].nunique() * frames["applicants"]["type"].nunique()
    check_size(str(source.path), pairs, MOST_PAIRS, "pairs")
    mapped = {pair for file in files.values() for pair in file.mapped}
    asked = {pair for name in files for pair in headings[name].items() if pair[0] in frames[name]}
    for ours, theirs in (unused := asked - mapped):
        warn(f"{source.path} has no column {theirs!r}, so its own column of {ours} is read.")

    def make(files: Mapping[str, TidyFile]) -> PublishedCounts:
        require_mapped(headings, [*mapped, *unused])
        totals = files["totals"].frame if "totals" in files else None
        return PublishedCounts(
            files["programs"].frame, files["applicants"].frame, totals, urban=urban, japan=japan
        )

    counts = built(source, files, make)
    if guess and not counts.japan:
        files["programs"].table.require_one_spelling(files["programs"].keys["region"])
    return counts


def holds_published_counts(source: Source) -> bool:
    """A market has `programs` and `applicants` too, but also a table of pairs, and no counts of choices."""
    if "programs" not in source or "surplus" in source or "matches" in source:
        return False
    if "totals" in source:
        return True
    for name, columns in (("programs", ("first_choices", "listed", "matches")), ("applicants", ("region",))):
        telling = {heading_key(text) for ours in columns for text in (ours, *_ALIASES[ours])}
        rows = top_rows(source.grid(name, {*telling, *LAYOUTS[name].columns})) if name in source else ()
        if any(heading_key(text) in telling for _, texts in rows for text in texts):
            return True
    return False
