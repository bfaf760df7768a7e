"""`regmatch solve`: tell what kind of tables these are, and print their answer."""

from __future__ import annotations

import os
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import regmatch_lib as rm
from regmatch_lib._core.summary import Summary, summary_of
from regmatch_lib.cli._messages import flag, in_command_terms
from regmatch_lib.files import as_path, heading_key, open_tables, read_market, read_quotas, write_outcome
from regmatch_lib.published import (
    RISES,
    at_usual_home_share,
    holds_match,
    holds_published_counts,
    usual_rules,
)

MARKET, COUNTS, MATCH = "a market", "published counts", "rank lists"
REPLICATIONS = 20
READING = ("encoding", "decimal", "guess")
_RULES = ("urban_rise", "floors", "caps", "second_round", "drop_out")
_LISTS = ("list_length", "matched_by_choice", "later_in_region")
_POLICIES = ("columns", "japan", "urban", "rural", *_RULES, "replications", "seed")
# The options that each kind of data takes, beside those for reading.
_TAKES = {
    MARKET: ("missing", "pseudo_count"),
    COUNTS: (*_POLICIES, "year", "home_share", "distance_effect", *_LISTS),
    MATCH: _POLICIES,
}
_INPUTS = ("programs", "applicants", "totals", "quotas", "matches", "surplus")
_INPUTS_OF_A_MATCH = ("applicant_lists", "program_lists")
_AFTER_THE_MATCH = (
    "The saved assignments follow one simulated second round. For the match itself, give --second-round 0."
)


def solve(arguments: Namespace) -> None:
    """Also sets `arguments.kind`, and `arguments.takes` to the options that a message may name."""
    if arguments.quotas and arguments.output and _same_file(arguments.output, arguments.quotas):
        raise rm.InputError(f"-o would replace the quotas in {arguments.quotas}. Choose another name.")
    kind = arguments.kind = _kind(arguments)
    arguments.takes = *READING, *_TAKES[kind]
    for meant, names in _TAKES.items():
        for name in _given(arguments, *names).keys() - set(arguments.takes):
            raise rm.InputError(f"{flag(name)} is for {meant}, but {arguments.path} holds {kind}.")
    if kind == MARKET:
        _solve_market(arguments)
    else:
        _compare_policies(arguments)


def _kind(arguments: Namespace) -> str:
    source = open_tables(arguments.path, **_given(arguments, *READING))
    if holds_match(source):
        return MATCH
    if "hospitals" in source and "programs" not in source:
        raise rm.InputError(
            f"{arguments.path} holds residency tables, from which preferences must first be estimated. "
            f'Run: regmatch report "{arguments.path}"'
        )
    # A market's reader takes no headings, and one's own headings hide the counts' telling columns.
    renamed = arguments.columns and "surplus" not in source and "matches" not in source
    return COUNTS if renamed or holds_published_counts(source) else MARKET


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _same_file(first: str, second: str) -> bool:
    return os.path.realpath(as_path(first)) == os.path.realpath(as_path(second))


# ---- Published counts, and people's own rank lists.


class _Answer(NamedTuple):
    brief: rm.Brief
    evidence: list[rm.Evidence]  # to print
    tables: dict[str, pd.DataFrame]  # to save, with the chief one first
    rules: dict[str, Any]  # those that it rests on, whoever chose them


def _compare_policies(arguments: Namespace) -> None:
    target = None if arguments.output is None else as_path(arguments.output)
    if target and _is_input(target, arguments.path):
        raise rm.InputError(f"{target} would be read as one of the tables beside it. Choose another name.")
    read = rm.read_match if arguments.kind == MATCH else rm.read_published_counts
    layout = _given(arguments, *READING, "japan", "urban")
    data: Any = read(arguments.path, columns=_headings(arguments.columns or []), **layout)
    chosen = _given(arguments, *_RULES) | {"floors": _floors(arguments), "rural": arguments.rural}
    rules = usual_rules(data.japan, "true_seats" in data.programs, **chosen)

    ranked = arguments.kind == MATCH or data.has_first_choices(arguments.year)
    brief, evidence, tables, rules = (_wages_fixed if ranked else _wages_adjust)(data, arguments, rules)
    remarks = [*brief.remarks, _assumed(arguments, rules)]
    if target is not None:
        names = list(tables)[:1] if _is_single(target) else list(tables)
        rm.write_tables({f"result_{name}": tables[name] for name in names}, target)
        if "assignments" in tables and (rules.get("second_round") or rules.get("drop_out")):
            remarks.append(_AFTER_THE_MATCH)
    opening = _wrapped(brief.headline) + repr(brief).removeprefix(brief.headline)
    print(opening, *map(_as_text, evidence), "\n".join(map(_wrapped, filter(None, remarks))), sep="\n\n")


def _wages_fixed(data: Any, arguments: Namespace, rules: dict[str, Any]) -> _Answer:
    draws = {"replications": REPLICATIONS} | _given(arguments, "replications", "seed")
    model, prediction, home = data, None, dict[str, Any]()
    if arguments.kind == COUNTS:
        fit = partial(rm.fit_rank_lists, data, arguments.year, **_given(arguments, *_LISTS))
        model, home = _at_home(fit, arguments)
        prediction = model.predict(**draws)
    policies = model.compare_policies(**rules, **draws, progress=sys.stderr.isatty())
    answer = rm.brief(policies, prediction)

    tables = {} if prediction else {"assignments": policies.assignments}
    tables |= {"regions": policies.regions, "policies": policies.table, "gains": policies.gains}
    tables |= {"ranges": policies.ranges, "assumptions": policies.assumptions}
    if "ladder" in answer.evidence:
        tables["ladder"] = policies.ladder
    if prediction and arguments.output:
        tables["predicted"] = prediction.programs
        with suppress(rm.RegmatchError):  # the other model need not fit these counts
            tables["both_models"] = policies.both_models
    shown = ("ladder", "policies", "regions", "check")
    evidence = [answer.evidence[name] for name in shown if name in answer.evidence]
    return _Answer(answer, evidence, tables, rules | home)


def _wages_adjust(counts: rm.PublishedCounts, arguments: Namespace, rules: dict[str, Any]) -> _Answer:
    """The papers' model, which needs only the matches."""
    for name, value in _given(arguments, "caps", "second_round", "drop_out", *_LISTS).items():
        if value:
            raise rm.InputError(f"{flag(name)} needs first choices in programs. Add them, or leave it out.")

    rules = {name: rules[name] for name in ("urban_rise", "rural", "floors") if name in rules}
    compare = partial(counts.compare_policies, arguments.year, **rules)
    comparison, home = _at_home(compare, arguments)
    answer = rm.brief(comparison)
    evidence = [answer.evidence["policies"], answer.evidence["regions"]]
    if "true_seats" not in counts.programs:
        rungs = {f"{rise:.0%}": rm.brief(compare(**home, urban_rise=rise)) for rise in RISES}
        ladder = pd.concat({rise: one.evidence["policies"].table.iloc[1:] for rise, one in rungs.items()})
        title = "The same policies, by the rise in urban seats"
        evidence.insert(1, replace(evidence[0], title=title, finding="", table=ladder))
    note = "There are no first choices, so this is the model in which wages adjust."
    answer = replace(answer, warnings=(*answer.warnings, note))
    tables = {"regions": comparison.regions, "policies": comparison.table}
    return _Answer(answer, evidence, tables, rules | home)


def _at_home(fit: Callable[..., Any], arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """What `fit` gives, and the home share or the distance effect that it was given."""
    return at_usual_home_share(
        lambda **home: (fit(**home), home), arguments.home_share, arguments.distance_effect
    )


def _is_input(target: Path, folder: str) -> bool:
    named = heading_key(target.stem) in map(heading_key, _INPUTS + _INPUTS_OF_A_MATCH)
    return named and _is_single(target) and _same_file(str(target.parent), folder)


def _is_single(target: Path) -> bool:
    return target.suffix.lower() == ".csv"


def _pairs(name: str, words: list[str], example: str) -> dict[str, str]:
    pairs = [word.partition("=") for word in words]
    if not all(all(pair) for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise rm.InputError(f"{flag(name)} is {' '.join(words)!r}, but takes {example}, with each name once.")
    return {key: value for key, _, value in pairs}


def _headings(words: list[str]) -> dict[str, Any]:
    """From `seats=Places` for every table, and `programs.region=Area` for one."""
    headings: dict[str, Any] = {}
    for ours, theirs in _pairs("columns", words, 'pairs such as "seats=your heading"').items():
        table, _, column = ours.rpartition(".")
        if not isinstance(headings.get(table or ours, {}), dict) or (not table and ours in headings):
            raise rm.InputError(f"--columns has {table or ours} as a table and as a column. Name each table.")
        (headings.setdefault(table, {}) if table else headings)[column] = theirs
    return headings


def _floors(arguments: Namespace) -> Any:
    words = arguments.floors
    if arguments.quotas is not None:
        if words:
            raise rm.InputError("Give --floors or --quotas, not both.")
        quotas = read_quotas(arguments.quotas, **_given(arguments, *READING))
        if quotas.caps or quotas.groups or quotas.types:
            kind = arguments.kind.capitalize()
            raise rm.InputError(f"{kind} take only floors on single regions. Leave out the other quotas.")
        return dict(quotas.floors) or None
    if words is None or words == ["total"]:
        return words and "total"
    forms = "total, a multiple such as 1.05, or pairs such as Akita=90"
    try:
        if len(words) == 1 and "=" not in words[0]:
            return float(words[0])
        return {region: float(floor) for region, floor in _pairs("floors", words, forms).items()}
    except ValueError:
        raise rm.InputError(f"--floors is {' '.join(words)!r}, but takes {forms}.") from None


def _assumed(arguments: Namespace, rules: dict[str, Any]) -> str:
    """The choices that we made for the user, as the options that would change them."""
    options = [
        f"{flag(name)} {value}".removesuffix(".0")
        for name, value in rules.items()
        if getattr(arguments, name) is None and isinstance(value, str | float)
    ]
    return f"Assumed, unless you set them: {' '.join(options)}" * bool(options)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110, break_on_hyphens=False, break_long_words=False)


def _as_text(evidence: rm.Evidence) -> str:
    """Its table lies whichever way is narrower."""
    title = summary_of(evidence).title
    tables = (Summary("", [one], max_rows=None).text() for one in (evidence.table, evidence.table.T))
    table = min(tables, key=lambda text: text.find("\n"))
    return "\n\n".join(filter(None, [title, table, _wrapped(evidence.finding)]))


# ---- A market.


def _solve_market(arguments: Namespace) -> None:
    reading = _given(arguments, *READING)
    market = read_market(arguments.path, **_given(arguments, *_TAKES[MARKET]), **reading)
    quotas = read_quotas(arguments.path if arguments.quotas is None else arguments.quotas, **reading)
    outcome = rm.optimal_taxes(market, _spelt_as(market, quotas))
    if arguments.output is not None:
        write_outcome(outcome, arguments.output)
    # A notebook's summary leaves out untaxed regions; a terminal has no other way to see them.
    summary = summary_of(outcome)
    notes = [note for note in summary.notes if not note.startswith("Not shown")]
    notes = [in_command_terms(note, "solve", arguments.takes) for note in notes]
    if not (quotas.floors or quotas.caps):
        notes.append("There are no quotas, so no region is taxed.")
    if market.forbidden_pairs:
        notes.append(f"Forbidden pairs: {market.forbidden_pairs:,} of {market.surplus.size:,}.")
    tables = [outcome.table[summary.tables[0].columns], *summary.tables[1:]]
    print(replace(summary, tables=tables, notes=notes, max_rows=None).text())


def _spelt_as(market: rm.Market, quotas: rm.Quotas) -> rm.Quotas:
    """A file of quotas names region 13 in text, where a stored market may have the number."""
    regions, types = ({str(name): name for name in names} for names in (market.region_names, market.types))

    def keyed(values: Any) -> dict[Any, Any]:
        return {regions.get(name, name): value for name, value in values.items()}

    groups, counted = (
        keyed({name: [known.get(str(one), one) for one in members] for name, members in lists.items()})
        for lists, known in ((quotas.groups, regions), (quotas.types, types))
    )
    return rm.Quotas(keyed(quotas.floors), keyed(quotas.caps), groups, counted)
