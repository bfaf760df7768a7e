from functools import cache

import pytest

import regmatch_lib as rm
from regmatch_lib._core.provenance import Provenance, provenance_of
from tests.caveats import NOTE, assert_carried
from tests.residency.preference_cases import class_data, class_fit, own_seats, unmarked
from tests.residency.residency_example import small_tables

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


@pytest.fixture(autouse=True)
def without_the_stored_column(monkeypatch):
    """The `synthetic` column of `schools` belongs to the file format, and is the one mark in a shape."""
    schools = rm.ResidencyData.schools.fget
    without = property(lambda data: schools(data).drop(columns="synthetic", errors="ignore"))
    panels()
    monkeypatch.setattr(rm.ResidencyData, "schools", without)


@cache
def panels():
    schools, hospitals, matches = unmarked(class_data())
    flagged = Provenance(True, (NOTE,)).carry(matches.copy())
    return [rm.ResidencyData(schools, hospitals, table) for table in (flagged, matches)]


@cache
def fits():
    return [rm.estimate_preferences(data) for data in panels()]


@pytest.mark.parametrize(
    "make",
    [
        lambda data: data,
        lambda data: data.year(2019),
        rm.residency_totals,
        rm.residency_characteristics,
        rm.fill_rates,
        rm.matching_patterns,
        rm.neighbour_instruments,
        rm.implicit_tax_test,
    ],
)
def test_what_is_made_from_a_panel(make):
    assert_carried(*map(make, panels()))


@pytest.mark.parametrize(
    "make",
    [
        lambda fit: fit,
        lambda fit: fit.in_yen,
        lambda fit: fit.market(2019, seats="true"),
        lambda fit: fit.relative_effects("programs"),
        lambda fit: fit.with_instruments(rm.neighbour_instruments(fit.data, radius=40)),
        lambda fit: rm.bootstrap_preferences(fit, replications=2),
    ],
)
def test_what_is_made_from_a_fit(make):
    assert_carried(*map(make, fits()))


def test_a_table_beside_the_published_one_does_not_call_all_of_it_synthetic():
    table = rm.datasets.beside_published(fits()[0].data, 1)
    assert table.attrs["synthetic"] and NOTE in repr(table) and "From synthetic" not in repr(table)


@pytest.mark.parametrize(
    "make",
    [
        lambda fit: fit.draw(2),
        lambda fit: fit.utilities(2019)[1],
        lambda fit: rm.distance_table(fit.data.year(2019).schools, {"capital": "Tokyo"}),
    ],
)
def test_plain_tables_carry_the_caveats_without_showing_them(make):
    result, plain = map(make, fits())
    assert result.attrs["synthetic"] and NOTE in result.attrs["notes"] and NOTE not in repr(result)
    assert not provenance_of(plain).synthetic and result.shape == plain.shape


def test_every_part_of_the_truth_is_synthetic():
    truth = class_data().truth
    parts = [getattr(truth, f"{side}_coefficients") for side in ("applicant", "program", "surplus")]
    for part in (truth, *parts, truth.coefficients, truth.in_yen, truth.transfers[2019]):
        assert provenance_of(part).synthetic and "synthetic" in repr(part)


def test_guessed_true_seats_reach_a_market():
    data = rm.ResidencyData(**small_tables())
    year = data.year(2019)
    market = rm.fit_surplus(year.matches, year.applicants, year.seats, {"constant": 1}).market()
    assert market.notes == data.notes and data.notes[0].startswith("true_seats is not given in 4 of 4 rows")


def test_a_warning_of_weak_instruments_stays_with_the_estimates_that_it_concerns():
    fit = class_fit()
    assert "instruments are weak" in repr(fit.in_yen) and fit.market(2019).notes == ()
    strong = fit.with_instruments(own_seats(fit.data))
    assert "instruments are weak" not in repr(strong.in_yen)


def test_one_warning_on_yen_stands_for_its_technical_grounds():
    fit = class_fit()
    grounds = [note for note in fit.notes if "equation" in note]
    summed_up = rm.compare_years(fit, years=2019).notes
    assert grounds and set(grounds) <= set(summed_up) and all(note.serious for note in grounds)
    assert [note.words[:30] for note in summed_up if note.serious] == ["Salaries are a poor guide here"]
