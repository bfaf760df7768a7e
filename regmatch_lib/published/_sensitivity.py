"""How the verdict of both models moves with the true seats, the home share and the rural regions."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchError, RegmatchWarning
from regmatch_lib._core.inputs import Seed, as_count, as_probability
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib.published._counts import PublishedCounts
from regmatch_lib.published._draws import seeds_of
from regmatch_lib.published._model import RankListModel, fit_rank_lists
from regmatch_lib.published._policies import ADJUST, FIXED, PLACED, SUBSIDY, adjusting_counts, compare
from regmatch_lib.published._year import Plan

# Surveys of Japan's residents range from 42 to 52%.
_HOME_STEP = 0.06


def sensitivity(
    counts: PublishedCounts,
    plan: Plan,
    home_share: float,
    list_length: float | None,
    flexible: bool,
    replications: int,
    seed: Seed,
    progress: bool,
) -> pd.DataFrame:
    year, home_share = plan.year, as_probability("home_share", home_share)
    seeds = seeds_of(seed, as_count("replications", replications, 1))
    ranked = counts.has_first_choices(year.label)
    if not ranked and "matches" not in year.programs:
        raise InputError("programs has neither matches nor first_choices. Add one of these columns.")

    notes: list[str] = []

    @cache
    def model(share: float) -> RankListModel:
        return fit_rank_lists(counts, year.label, home_share=share, list_length=list_length)

    def verdict(plan: Plan, share: float) -> dict[tuple[str, str], float]:
        if not ranked:
            adjusting = plan.wages_adjust(year.market(share, None))
            return _cells(ADJUST, adjusting_counts(plan, adjusting))
        fixed = compare(
            model(share)._tastes, plan, share, seeds, plan.provenance, progress=False, with_fda=flexible
        )
        table = fixed.table if flexible else fixed.table.drop(columns="FDA")
        try:
            return _cells(FIXED, table) | _cells(ADJUST, adjusting_counts(plan, fixed.wages_adjust))
        except RegmatchError as error:  # as when everybody matches, which that model cannot give
            notes.append(f"Where wages adjust, cells are missing. {error}")
            return _cells(FIXED, table)

    cases = _cases(counts, plan, home_share)
    with progress_bar("Assumptions", total=len(cases) + 1, show=progress) as bar, warnings.catch_warnings():
        rows = {"as assumed": verdict(plan, home_share)}
        warnings.simplefilter("ignore", RegmatchWarning)  # the other rows would only repeat them
        for name, case in cases.items():
            bar.update()
            try:
                rows[name] = verdict(*case)
            except RegmatchError as error:
                notes.append(f"The row '{name}' is empty. {error}")
    table = pd.DataFrame.from_dict(rows, "index").reindex(["as assumed", *cases]).rename_axis("assumption")
    fitted = model(home_share).notes if ranked else ()
    return plan.provenance.noted(*fitted, *notes).mark(table)


def _cases(counts: PublishedCounts, plan: Plan, home_share: float) -> dict[str, tuple[Plan, float]]:
    year, cases = plan.year, {}
    for name, share in (("half", 0.5), ("twice", 2.0)):
        seats = year.seats + year.spread(share * (plan.true_seats - year.seats))
        cases[f"{name} the seats restored"] = replace(plan, true_seats=seats), home_share
    for share in (home_share - _HOME_STEP, home_share + _HOME_STEP):
        if 0 < share < 1:
            cases[f"home share {100 * share:.3g}%"] = plan, share
    count = int(plan.rural.sum())
    for other in (count - max(count // 3, 1), count + max(count // 3, 1)):
        try:
            rural = year.regions.isin(counts.least_filled(other)) | ~np.isnan(plan.fixed)
        except InputError:  # there are not so many
            continue
        changed = replace(plan, rural=rural, urban=plan.urban & ~rural)
        cases[f"the {other} least filled are rural"] = changed, home_share
    return cases


def _cells(model: str, table: pd.DataFrame) -> dict[tuple[str, str], float]:
    beyond = table.loc[PLACED].drop("AC") - table.loc[PLACED, "AC"]
    cells = {(model, f"placed: {name} − AC"): value for name, value in beyond.items()}
    return cells | {(model, "subsidy (utility)"): table.loc[SUBSIDY, "OS"]}
