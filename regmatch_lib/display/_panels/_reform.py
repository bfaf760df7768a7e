"""The dashboard for rank lists: the seats reopened, against who gains and which regions lose."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.provenance import provenance_of
from regmatch_lib._core.summary import counted
from regmatch_lib._core.words import policy_name
from regmatch_lib.briefs import reform_of, subsidy_words
from regmatch_lib.comparison import record_of
from regmatch_lib.display._charts._regions import RegionCharts
from regmatch_lib.display._charts._scene import BarChart, Chart, Fact, Item, Scene
from regmatch_lib.display._machinery._code import literal, name_of, parameters
from regmatch_lib.display._machinery._controls import picker, rung_slider, spread
from regmatch_lib.display._machinery._panel import ScenePanel
from regmatch_lib.display._machinery._pictures import Setting
from regmatch_lib.display._style import BLUE, RED, policy_colour
from regmatch_lib.published import (
    IN_THE_MATCH,
    PREFER,
    REST,
    RISES,
    RURAL,
    WORSE,
    RankListComparison,
    figures_of,
    source_of,
    variant_of,
)

_POLICIES = ("NC", "OS", "FDA")
_HIRES, _ALONE = "final hires", "the match alone"
_SIDES = ("fewer", RED), ("more", BLUE)
_NO_CUT = "no cut meets the floors"


class ReformDashboard(ScenePanel):
    """Every rung is a variant of the comparison, which solves it once and shares it with the brief."""

    _advice = "Put it after: regmatch report YOUR_DATA, with your other options."

    def __init__(self, policies: RankListComparison) -> None:
        reform = reform_of(policies)
        self._policies, self._terms = policies, reform.terms
        question, self._rises = record_of(policies).question, _rises(policies)
        self._by_region = RegionCharts(question.goal.regions, first=policies.rural)
        self._people = f"{self._terms.applicant}s"
        # The axes hold the top rung, whose effects are about in proportion to its seats.
        growth = max(self._rises) / max(question.reopened, 1)
        self._reach = (growth * figures_of(policies).mean().abs().groupby("figure").max()).clip(lower=1)
        self._most_moved = max(2 * float(reform.moved("NC").abs().quantile(0.85)), 1.0)
        controls = {"seats": rung_slider("Seats reopened", sorted(self._rises), round(question.reopened))}
        if question.goes_on:
            controls["count"] = picker("Count", [_HIRES, _ALONE])
        mapped, advised = list(map(policy_name, _POLICIES)), policy_name("OS" if reform.mends else "NC")
        controls["map"] = picker(f"Show by {self._terms.region}", mapped, advised)
        # The lesser notes state the seats and the second round, which the controls change.
        caveats = provenance_of(policies)
        serious = tuple(note for note in caveats.notes if note.serious)
        super().__init__(controls, "If seats reopen", replace(caveats, notes=serious))

    def _main_values(self) -> dict[str, list[Any]]:
        return {name: spread(control, 0) for name, control in self.controls.items()}

    @property
    def python(self) -> str:
        setting = ", ".join(f"{name}={literal(value)}" for name, value in self._setting().items())
        return (
            "from regmatch_lib import display as show\n\n"
            f"scenario = show.policy_dashboard({name_of(self._policies, 'policies')})\n"
            f"scenario.set({setting})"
        )

    @property
    def report_parameters(self) -> str:
        rise = self._rises[self._setting()["seats"]]
        return "" if rise is None else parameters(urban_rise=rise)

    def _scene(self, setting: Setting) -> Scene:
        rise, alone = self._rises[setting["seats"]], setting.get("count") == _ALONE
        variant, terms = variant_of(self._policies, rise=rise), self._terms
        figures = figures_of(variant).mean().unstack("figure").reindex(list(_POLICIES))
        if alone:
            figures = figures.assign(
                **{one: figures[one + IN_THE_MATCH] for one in {RURAL, REST} & {*figures}}
            )
        titles = {
            PREFER: f"Win a {terms.program} that they prefer",
            RURAL: f"Change in rural {terms.region}s",
            REST: f"Change in other non-urban {terms.region}s",
        }
        bars = [self._bars(title, name, figures) for name, title in titles.items() if name in figures]
        seats = f"We reopen {counted(setting['seats'], 'seat')}"
        seats += "." if rise is None else f", a rise of {rise:.0%} in urban seats."
        if (question := record_of(variant).question).goes_on:
            seats += (
                f" Of all {self._people}, {100 * question.drop_out:.3g}% never start, and "
                f"{100 * question.second_round:.3g}% of the unmatched take a vacant seat."
                + " The picture stops before that, but the subsidy is set for final hires."
                * alone
            )
        message = f"{seats}\n{' '.join(subsidy_words(reform_of(variant)))}"
        return Scene(message, [[self._regional(variant, setting["map"], alone)], bars], (0.58, 0.42))

    def _bars(self, title: str, figure: str, figures: pd.DataFrame) -> BarChart:
        items = []
        for policy, row in figures.to_dict("index").items():
            facts = [Fact(title, row[figure], self._people)]
            if figure == PREFER:
                facts.append(Fact("Worse off", row[WORSE], self._people))
            items.append(Item(policy_name(policy), facts, policy_colour(policy), instead=_NO_CUT))
        reach = float(self._reach[figure])
        return BarChart(title, items, (0, reach) if figure == PREFER else (-reach, reach / 4))

    def _regional(self, variant: RankListComparison, policy: str, alone: bool) -> Chart:
        """Where people go. A map of the subsidies would change with the seed."""
        record, measure = record_of(variant), "match alone" if alone else "matches"
        means = {policy_name(key): tally.mean(measure) for key, tally in record.policies.items()}
        table = pd.DataFrame(means, record.question.goal.regions)
        before, after = table.reindex(columns=[policy_name("AC"), policy]).to_dict().values()
        # Beside moves of dozens, a fraction of a person is noise.
        decimals = 0 if max(abs(after[name] - before[name]) for name in before) >= 10 else 1
        items = []
        for name in self._by_region.names:
            facts = [
                Fact("Change", round(after[name] - before[name], decimals), self._people),
                Fact("With seat cuts", before[name], self._people),
                Fact(policy, after[name], self._people),
            ]
            items.append(Item(str(name), facts, instead=_NO_CUT))
        title = self._provenance.titled(f"{policy}: change in {self._people}")
        note = _NO_CUT if np.isnan(items[0].value) else ""
        return self._by_region.chart(title, items, self._most_moved, _SIDES, note)


def _rises(policies: RankListComparison) -> dict[int, float | None]:
    """The ladder's rises by the seats that they reopen, and None for the comparison's if it is no rung."""
    question, year = record_of(policies).question, source_of(policies).year
    rungs = {rise: year.raised(rise, policies.urban) for rise in RISES}
    own = next((rise for rise, seats in rungs.items() if np.array_equal(seats, question.true_seats)), None)
    rises = {int((seats - question.seats).sum()): rise for rise, seats in rungs.items()}
    return {**rises, round(question.reopened): own}
