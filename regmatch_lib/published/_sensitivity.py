"""How the verdict of both models moves with the true seats, the home share and the rural regions."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cache

import pandas as pd

from regmatch_lib._core.errors import InputError, RegmatchError, RegmatchWarning
from regmatch_lib._core.inputs import Seed, as_count, as_probability
from regmatch_lib._core.parallel import progress_bar
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib.comparison import Question, least_filled
from regmatch_lib.published._draws import seeds_of
from regmatch_lib.published._model import Drawn, RankListModel, fitted, home_shares_near
from regmatch_lib.published._policies import ADJUST, FIXED, PLACED, SUBSIDY, adjusting_counts, compare
from regmatch_lib.published._year import Year


def sensitivity(
    year: Year,
    question: Question,
    caveats: Provenance,
    home_share: float,
    list_length: float | None,
    flexible: bool,
    replications: int,
    seed: Seed,
    progress: bool,
) -> pd.DataFrame:
    home_share = as_probability("home_share", home_share)
    seeds = seeds_of(seed, as_count("replications", replications, 1))
    ranked = "first_choices" in year.programs
    if not ranked and "matches" not in year.programs:
        raise InputError("programs has neither matches nor first_choices. Add one of these columns.")

    notes: list[Note] = []

    @cache
    def model(share: float) -> RankListModel:
        return fitted(year, share, None, list_length)

    def verdict(question: Question, share: float) -> dict[tuple[str, str], float]:
        if not ranked:
            return _cells(
                ADJUST, adjusting_counts(year.wages_adjust(year.market(share, None), question, caveats))
            )
        fixed = compare(Drawn(model(share)), question, caveats, seeds, with_fda=flexible)
        table = fixed.table if flexible else fixed.table.drop(columns="FDA")
        try:
            return _cells(FIXED, table) | _cells(ADJUST, adjusting_counts(fixed.wages_adjust))
        except RegmatchError as error:  # as when everybody matches, which that model cannot give
            notes.append(Note(f"Where wages adjust, cells are missing. {error}", serious=True))
            return _cells(FIXED, table)

    cases = _cases(year, question, home_share)
    with progress_bar("Assumptions", total=len(cases) + 1, show=progress) as bar, warnings.catch_warnings():
        rows = {"as assumed": verdict(question, home_share)}
        warnings.simplefilter("ignore", RegmatchWarning)  # the other rows would only repeat them
        for name, case in cases.items():
            bar.update()
            try:
                rows[name] = verdict(*case)
            except RegmatchError as error:
                notes.append(Note(f"The row '{name}' is empty. {error}", serious=True))
    table = pd.DataFrame.from_dict(rows, "index").reindex(["as assumed", *cases]).rename_axis("assumption")
    return provenance_of(caveats, model(home_share) if ranked else None).noted(*notes).mark(table)


def _cases(year: Year, question: Question, home_share: float) -> dict[str, tuple[Question, float]]:
    goal, cases = question.goal, {}
    for name, share in (("half", 0.5), ("twice", 2.0)):
        seats = year.seats + year.spread(share * (question.true_seats - year.seats))
        cases[f"{name} the seats restored"] = replace(question, true_seats=seats), home_share
    for share in home_shares_near(home_share):
        cases[f"home share {100 * share:.3g}%"] = question, share
    count = int(goal.rural.sum())
    for other in (count - max(count // 3, 1), count + max(count // 3, 1)):
        try:
            least = least_filled(year.fill_rates, other, () if year.urban is None else year.urban)
        except InputError:  # there are not so many
            continue
        rural = year.regions.isin(least) | goal.named
        changed = replace(goal, rural=rural, urban=goal.urban & ~rural)
        cases[f"the {other} least filled are rural"] = replace(question, goal=changed), home_share
    return cases


def _cells(model: str, table: pd.DataFrame) -> dict[tuple[str, str], float]:
    beyond = table.loc[PLACED].drop("AC") - table.loc[PLACED, "AC"]
    cells = {(model, f"placed: {name} − AC"): value for name, value in beyond.items()}
    return cells | {(model, "subsidy (utility)"): table.loc[SUBSIDY, "OS"]}
