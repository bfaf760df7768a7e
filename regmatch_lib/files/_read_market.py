"""Read a market from a folder or a workbook."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from regmatch_lib.files import _limits
from regmatch_lib.files._agree import positions
from regmatch_lib.files._format import ALIASES, SETTINGS, TAXES, WORD_SETTINGS, Settings, open_market
from regmatch_lib.files._pairs import read_pairs
from regmatch_lib.files._source import PathLike, Source
from regmatch_lib.files._table import Table
from regmatch_lib.files._totals import without_totals
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._market import Market
from regmatch_lib.model._shocks import Logit, NestedLogit, Shocks


def read_market(
    path: PathLike,
    *,
    missing: Literal["error", "forbidden"] | None = None,
    shocks: Shocks | None = None,
    taxes: Any = None,
    pseudo_count: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Market:
    """The market in a folder of CSV files, or in a workbook with sheets of the same names.

    The tables are `applicants` (type, applicants), `programs` (program, region, seats), and either
    `surplus` or `matches`: long (type, program and the number) or wide (types down, programs across).

    missing: "forbidden" if a pair left out of `surplus` cannot match; otherwise that is an error.
    shocks: replaces the stored shocks, which are `Logit()` if none are stored.
    taxes, pseudo_count: as in `Market.from_matches`, for a market given as `matches`.
    encoding, decimal: such as "cp932" and ",", where a file leaves them unclear.
    """
    if missing not in (None, *WORD_SETTINGS["missing"]):
        raise InputError(f"missing is {missing!r}, but must be 'error' or 'forbidden'.")
    source, settings = open_market(path, encoding, decimal)
    applicants, programs = applicants_table(source), programs_table(source)
    types, names, regions = applicants.labels("type"), programs.labels("program"), programs.labels("region")
    if not settings.written:
        for column in {"region", "shock_nest"} & programs.columns.keys():
            programs.require_one_spelling(column)
    _limits.check_size(str(source.path), len(types) * len(names), _limits.MOST_PAIRS, "pairs")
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
    synthetic = settings.words.get("synthetic") == "yes"
    try:
        if name == "surplus":
            market = Market(pairs, *sides, shocks, synthetic=synthetic)
        else:
            market = Market.from_matches(
                pairs, *sides, shocks, taxes=taxes, pseudo_count=pseudo_count, synthetic=synthetic
            )
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    market._notes = (*settings.notes, *market.notes)
    return market


def read_true_seats(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> pd.Series | None:
    """The seats that programs would offer without caps, as `compare_policies` takes them.

    They are the column `true_seats` of a market's `programs` table; None if it has no such column.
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
    return pd.Series(
        true_seats, _index(settings, table.labels("program")).rename("program"), name="true_seats"
    )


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
