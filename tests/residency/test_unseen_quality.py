"""Unseen quality and matches made by DA, from the panel to the policy figures."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.residency import _synthetic
from tests.residency.preference_cases import class_data, class_fit, own_seats

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
GAIN = "cost of the instrument"


@cache
def uneven():
    return rm.datasets.synthetic_jrmp("class", quality_sd=1.5, region_sd=0.5)


@cache
def uneven_fit():
    return rm.estimate_preferences(uneven(), instruments=own_seats(uneven()))


@cache
def da_data():
    """One study year, for speed."""
    data = rm.datasets.synthetic_jrmp("class", mechanism="da")
    return rm.ResidencyData(
        *(table.query("year >= 2018") for table in (data.schools, data.hospitals, data.matches))
    )


@cache
def da_fit(workers=None):
    return rm.estimate_preferences(da_data(), mechanism="da", workers=workers)


def gain(comparison):
    return comparison.loss.loc[GAIN, "utility"]


def test_the_generators_quality_is_lasting_and_has_the_moments_asked_for():
    data = rm.datasets.synthetic_jrmp(quality_sd=2, quality_skew=-1, sampling=False)
    coefficients, found = data.truth.surplus_coefficients, []
    for year in (2018, 2019):
        covariates = data.year(year).covariates
        seen = sum(value * covariates[name] for name, value in coefficients.items())
        found.append((data.truth.markets[year].surplus - seen).mean())
    assert (found[0] - found[1]).abs().max() < 1e-9
    assert (found[0].std(), found[0].skew()) == pytest.approx((2, -1), abs=0.3)


def test_the_plain_model_is_kept_where_it_fits():
    assert not class_fit().unseen_quality and class_fit().mechanism == "equilibrium"
    assert rm.estimate_preferences(class_data(), unseen_quality=False).iv.equals(class_fit().iv)
    assert rm.estimate_preferences(class_data(), unseen_quality=True).surplus.quality_spread.max() < 0.4


def test_quality_mends_the_gain_that_the_plain_model_misses():
    with pytest.warns(rm.RegmatchWarning, match="does not fit"):
        plain = rm.compare_years(rm.estimate_preferences(uneven(), unseen_quality=False), years=2019)[2019]
    ours = rm.compare_years(uneven_fit(), years=2019)[2019]
    market, seats = uneven().truth.markets[2019], uneven().year(2019).true_seats
    true = gain(rm.compare_policies(market, seats, rural=list(ours.rural)))
    assert gain(plain) < 0.9 * true and gain(ours) == pytest.approx(true, rel=0.08)
    assert "does not fit" in repr(plain) and "allows for programs' unseen quality" in repr(ours)
    low, high = ours.in_utility().intervals(draws=39).table.loc[GAIN, ["low", "high"]]
    assert 0.75 * true < low < true < high < 1.25 * true


def test_step_two_finds_the_salary_and_whose_the_quality_is():
    table = uneven_fit().iv
    truth = {"salary": [6.9, -6.9], "unseen_quality": [1.0, 0.0]}
    for name, values in truth.items():
        rows = table.xs(name, level="coefficient")
        assert (np.abs(rows["estimate"] - values) < 2.5 * rows["std_error"]).all()
    assert np.allclose(sum(uneven_fit().utilities(2019)), uneven_fit().market(2019).surplus)
    assert uneven_fit().with_instruments(own_seats(uneven())).iv.equals(table)


def test_the_bootstrap_agrees_with_the_formula():
    fit = uneven_fit()
    bootstrap = rm.bootstrap_preferences(fit, replications=12)
    ratios = bootstrap.table["std_error"] / np.sqrt(np.diag(fit.covariance))
    assert not bootstrap.failures and 0.75 < ratios.median() < 1.35 and ratios.between(0.35, 2.5).all()
    intervals = rm.compare_years(fit, years=2019)[2019].intervals(draws=bootstrap.draws, level=0.8)
    assert np.isfinite(intervals.table).all(axis=None)


def test_utility_leads_where_yen_cannot_be_trusted():
    strong = rm.estimate_preferences(class_data(), instruments=own_seats(class_data()), unseen_quality=True)
    assert rm.compare_years(strong, years=2019)[2019].unit == "million yen a month"
    noise = own_seats(class_data())["own_seats"].dropna() * 0
    fit = strong.with_instruments(noise + np.random.default_rng(0).normal(size=len(noise)))
    assert "yen cannot be trusted" in fit.notes[0] and "Joint surplus" in fit.plot().get_title()
    assert rm.compare_years(fit, years=2019)[2019].unit == "utility units"


@pytest.mark.parametrize("scale", [1.0, 2.0])
def test_a_brief_warns_and_drops_yen_only_if_money_is_worth_more_to_one_side(scale, monkeypatch, recwarn):
    monkeypatch.setattr(_synthetic, "Market", partial(rm.Market, shocks=rm.Logit(applicant_scale=scale)))
    data = rm.datasets.synthetic_jrmp("class")
    fit = rm.estimate_preferences(data, instruments=own_seats(data))
    text, said = repr(rm.brief(rm.compare_years(fit, years=2019)[2019])), "different values of money"
    assert any(said in str(each.message) for each in recwarn) == (scale == 2)
    assert (said in " ".join(text.split())) == (scale == 2) == ("¥" not in text)
    assert "equal_salary_test" not in text


def test_routine_notes_are_no_warnings_and_normal_quality_gets_no_mixture():
    notes = uneven_fit().surplus.notes
    assert "standard deviation" in notes[1] and "clustered" in notes[2] and len(notes) == 3
    assert [note for note in notes if note.serious] == []


def test_a_mixture_mends_the_gain_under_two_point_quality_and_the_bootstrap_keeps_it():
    def two_point(rng, hospitals):
        return rng.choice([-2.0, 2.0], (len(hospitals), 1))

    data = _synthetic.draw_panel("class", np.random.default_rng(0), two_point)
    fit = rm.estimate_preferences(data, instruments=own_seats(data))
    ours = rm.compare_years(fit, years=2019)[2019]
    true = rm.compare_policies(data.truth.markets[2019], data.year(2019).true_seats, rural=list(ours.rural))
    assert "mixture" in repr(ours) and gain(ours) == pytest.approx(gain(true), rel=0.08)
    assert not rm.bootstrap_preferences(fit, replications=2).failures


def test_the_tax_test_allows_for_quality():
    test = rm.implicit_tax_test(uneven())
    assert test.fit.unseen_quality and test.tests["p_value"].min() > 0.01


def test_simulation_mends_the_distance_effect_of_da_whatever_the_workers():
    assert rm.estimate_preferences(da_data()).surplus.coefficients["log_distance"] < -2.2
    assert da_fit().surplus.coefficients["log_distance"] == pytest.approx(-1.8, abs=0.12)
    assert da_fit().mechanism == "da" and da_fit(2).iv.equals(da_fit().iv)


def test_a_da_fit_is_compared_among_people():
    years, observed = rm.compare_years(da_fit(), years=2019, replications=5), da_data().year(2019)
    comparison, rate = years[2019], observed.matches.to_numpy().sum() / observed.applicants.sum()
    assert years.table.loc[(2019, "match rate"), "AC"] == pytest.approx(rate, abs=0.015)
    assert comparison.simulate(replications=3).table.loc["match rate", "AC"] == pytest.approx(rate, abs=0.015)
    assert comparison.outcomes["AC"].match_rate > rate + 0.05
    assert comparison.regions["matches AC"].sum() == pytest.approx(rate * observed.applicants.sum(), rel=0.02)
    assert all("by DA among people" in repr(each).splitlines()[0] for each in (years, comparison))
    for panel in (show.policy_dashboard, show.flow_panel):
        assert panel(comparison).message.startswith("A rough guide only")
    assert "does not predict" in repr(rm.equilibrium(da_fit().market(2019)))
    estimate, low, high = comparison.in_utility().intervals(draws=9, level=0.8).table.loc[GAIN]
    assert low < estimate < high and estimate == pytest.approx(gain(comparison))
    with pytest.raises(rm.InputError, match="aggregate equilibria"):
        years.pattern_changes()


def test_much_quality_under_da_puts_yen_in_doubt_even_with_strong_instruments():
    data = rm.datasets.synthetic_jrmp("class", quality_sd=0.8, seed=1)
    # No valid instrument, but one that is sure to be strong.
    fit = rm.estimate_preferences(
        data, instruments=np.log(data.hospitals.set_index(["year", "hospital"])["salary"])
    )
    assert fit.unseen_quality and "yen cannot be trusted" not in repr(fit)
    assert "yen cannot be trusted" in repr(replace(fit, mechanism="da"))


def test_what_da_cannot_do_is_refused():
    exact = rm.datasets.synthetic_jrmp("class", sampling=False)
    halves = rm.ResidencyData(
        exact.schools.assign(students=lambda t: t["students"] + 0.5), exact.hospitals, exact.matches
    )
    for call, message in [
        (lambda: rm.estimate_preferences(exact, mechanism="DA!"), "mechanism"),
        (lambda: rm.estimate_preferences(exact, mechanism="da", first_step="polynomial"), "polynomial"),
        (lambda: rm.estimate_preferences(halves, mechanism="da"), "whole numbers"),
        (lambda: rm.bootstrap_preferences(da_fit()), "cannot be resampled"),
        (lambda: rm.datasets.synthetic_jrmp(mechanism="da", sampling=False), "sampling=True"),
    ]:
        with pytest.raises(rm.InputError, match=message):
            call()
