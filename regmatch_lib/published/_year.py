"""One year of published counts as arrays, and the question that both models are asked of it."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.arrays import whole_shares
from regmatch_lib._core.errors import InputError, RegmatchWarning
from regmatch_lib._core.inputs import Array, as_number, listed, whole_numbers
from regmatch_lib._core.provenance import Note, Provenance, provenance_of
from regmatch_lib.aggregate import equilibrium
from regmatch_lib.comparison import (
    PolicyComparison,
    Question,
    answered,
    as_goal,
    as_money,
    caps_are_today,
    checked_true_seats,
    region_sums,
)
from regmatch_lib.estimation import calibrate_market
from regmatch_lib.model import Market
from regmatch_lib.places import distance_table
from regmatch_lib.published._tables import when

# For places known only by region: within one, and between two whose positions are unknown too.
_NEAR_KM, _FAR_KM = 20.0, 200.0
# With fewer, the spread of the programs' appeal is too uncertain to stand in for a pseudo-count.
_ENOUGH_PARTLY_FILLED = 20
_UNTESTED = Note(
    "The model is calibrated to published counts, which can test neither its fit nor its welfare.",
    serious=True,
)
ASSUMED_RISE = 0.1


@dataclass(frozen=True, eq=False)
class Year:
    """One year's tables, without the columns that it lacks. N types, M programs and Z regions."""

    label: Hashable
    programs: pd.DataFrame
    types: pd.DataFrame
    people: Array  # N whole numbers
    regions: pd.Index
    japan: bool
    provenance: Provenance
    all_years: pd.DataFrame  # the programs' rows of every year
    fill_rates: pd.Series  # by region, over all the years
    urban: pd.Index | None  # None for all but the rural
    _markets: dict[Any, Market] = field(default_factory=dict)

    @property
    def seats(self) -> Array:
        return self.programs["seats"].to_numpy()

    @cached_property
    def region(self) -> Array:
        """M codes below Z."""
        return self.regions.get_indexer(self.programs["region"])

    @cached_property
    def home(self) -> Array:
        """N codes below Z, or −1 for a type from a region with no program."""
        return self.regions.get_indexer(self.types["region"])

    @cached_property
    def kilometres(self) -> Array:
        """N × M."""
        if "rough" not in self.programs:
            return np.where(self.home[:, None] == self.region, _NEAR_KM, _FAR_KM)
        try:
            km = distance_table(self.types, self.programs).to_numpy()
        except InputError as error:
            message = str(error).replace("In origins", "In applicants")
            raise InputError(message.replace("In destinations", "In programs")) from None
        rough = self.types["rough"].to_numpy()[:, None] | self.programs["rough"].to_numpy()
        return np.maximum(km, _NEAR_KM * rough)

    def by_region(self, values: Array) -> Array:
        return region_sums(self.region, len(self.regions), values)

    def spread(self, seats: Array) -> Array:
        """Fractions of seats as whole ones, with each region's sum rounded once."""
        whole = np.zeros(len(seats), np.int64)
        for code, total in enumerate(self.by_region(seats)):
            whole[self.region == code] = whole_shares(seats[self.region == code], int(total + 0.5))
        return whole

    def market(self, home_share: float | None, distance_effect: float | None) -> Market:
        """The papers' model, calibrated to the observed matches once for each assumption."""
        key = repr((home_share, distance_effect))
        if key not in self._markets:
            self._markets[key] = self.calibrated(self.programs["matches"], home_share, distance_effect)
        return self._markets[key]

    def calibrated(
        self, matches: pd.Series, home_share: float | None, distance_effect: float | None
    ) -> Market:
        # In the order of the regions, which the market then keeps.
        order = self.programs.index[np.argsort(self.region, kind="stable")]
        return calibrate_market(
            self.provenance.carry(
                pd.DataFrame(self.kilometres, self.types.index, self.programs.index)[order]
            ),
            self.people,
            self.programs["seats"],
            matches,
            self.programs["region"],
            distance_effect=distance_effect,
            home_share=home_share,
            applicant_regions=self.types["region"],
            unseen_quality=bool(((matches > 0) & (matches < self.seats)).sum() >= _ENOUGH_PARTLY_FILLED),
        )

    def ask(
        self,
        true_seats: Any,
        rise: float | None,
        rural: Any,
        floors: Any,
        rate: Any = None,
        unit: Any = None,
        caps: Any = None,
        second_round: Any = None,
        drop_out: Any = None,
    ) -> tuple[Question, Provenance]:
        """The arguments of `compare_policies` as a question, and what a reader should know of it."""
        urban = None if self.urban is None else self.urban[self.urban.isin(self.regions)]
        goal = as_goal(self.regions, self.fill_rates, rural, floors, urban)
        seats, source = self.true_seats(true_seats, rise, self.regions[goal.urban])
        caveats = provenance_of(self.provenance, true_seats, floors, rate).noted(source)
        if isinstance(rural, Real) or (rural is None and not isinstance(floors, Mapping | pd.Series)):
            span = f" over {self.span} together" if self.span else ""
            count = rural or goal.rural.sum()
            which = "region is the" if count == 1 else f"regions are the {count}"
            text = f"The rural {which} least filled{span}."
            caveats = caveats.noted(Note(text, serious=False))
        rules = caps_are_today(caps), _share("second_round", second_round), _share("drop_out", drop_out)
        stated = self._states(true_seats, rise)
        question = Question(
            goal, self.region, self.seats, seats, as_money(rate, unit), *rules, stated, "published counts"
        )
        return question, caveats

    def true_seats(self, given: Any, rise: float | None, urban: pd.Index) -> tuple[Array, Note]:
        """The seats without caps, and where they come from. Only an assumption of ours is a warning."""
        seats, programs, churn = self.seats, self.programs, ""
        if given is not None and rise is not None:
            raise InputError("Give true_seats or urban_rise, not both.")
        most = self.all_years.groupby("program", sort=False)["seats"].max()[programs.index].to_numpy()
        if given is not None:
            true = whole_numbers("true_seats", given, programs.index, "program")
            checked_true_seats(true, programs["seats"])
            source = words = "are as given"
        elif rise is None and "true_seats" in programs:
            true = programs["true_seats"].fillna(programs["seats"]).to_numpy(np.int64)
            source, words = "come from the true_seats column", "come from the data"
        elif rise is None and (most > seats).any():
            true, source = most, f"are each program's most seats from {self.span}"
            words = f"are not observed. We assume that each program would offer its most from {self.span}"
            churn = self._churn(true - seats, urban)
        else:
            share = ASSUMED_RISE if rise is None else as_number("urban_rise", rise, "count")
            if share > 3:
                raise InputError(f"urban_rise is {share:g}, but is a share: write 0.1 for a rise of 10%.")
            true = self.raised(share, urban)
            whose = "an assumed" if rise is None else "a stated"
            source = f"come from {whose} rise of {100 * share:g}% in {listed(urban)}"
            words = f"are not observed. We assume a rise of {100 * share:g}% in the urban regions"
            if rise is None:
                no_cut = Note(
                    f"The counts show no cut in seats{when(self.label)}, so true seats {source}.",
                    "Set urban_rise, or add a true_seats column or an earlier year.",
                    serious=True,
                )
                warnings.warn(no_cut, RegmatchWarning, stacklevel=4)
        more = f"{(true - seats).sum():,} more than the {seats.sum():,} offered.{churn}"
        serious = not self._states(given, rise) and rise is None
        words = f"Seats without cuts {words}: {more}"
        return true, Note(f"True seats {source}: {more}", serious=serious, words=words)

    def raised(self, share: float, urban: pd.Index) -> Array:
        """The seats, with each urban region's up by a share."""
        return self.seats + self.spread(share * self.seats * self.programs["region"].isin(urban).to_numpy())

    def _states(self, given: Any, rise: float | None) -> bool:
        return given is not None or (rise is None and "true_seats" in self.programs)

    def _churn(self, cut: Array, urban: pd.Index) -> str:
        """Programs' seats go up and down everywhere, and the paper's rule takes every fall for a cut."""
        capped = cut[self.programs["region"].isin(urban)].sum()
        if 2 * capped >= cut.sum():
            return ""
        statement = (
            f"Only {capped:,} of the {cut.sum():,} seats that this rule takes as cut are in the capped "
            "regions, so most are yearly churn and not the caps."
        )
        advice = "Set urban_rise, such as 0.1, or add a true_seats column."
        warnings.warn(Note(statement, advice, serious=True), RegmatchWarning, stacklevel=5)
        return f" {statement}"

    @property
    def span(self) -> str:
        """Such as "2023 to 2024", or nothing if there is one year."""
        years = self.all_years.get("year", pd.Series())
        return f"{years.min()} to {years.max()}" if years.nunique() > 1 else ""

    def wages_adjust(self, market: Market, question: Question, caveats: Provenance) -> PolicyComparison:
        """AC, NC and OS in the papers' model, whose market has the programs in the order of their regions."""
        order = self.programs.index.get_indexer(market.programs)
        by_program = {name: getattr(question, name)[order] for name in ("region", "seats", "true_seats")}
        provenance = provenance_of(market, caveats).noted(_UNTESTED)
        return answered(equilibrium(market), replace(question, **by_program), provenance)


def _share(name: str, value: Any) -> float:
    share = 0.0 if value is None else as_number(name, value, "count")
    if share > 1:
        raise InputError(f"{name} is {share:g}, but is a share from 0 to 1: write 0.08 for 8%.")
    return share
