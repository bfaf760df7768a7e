"""Figures 5 to 7 of Ikegami et al., and what their Appendix C says of them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import regmatch_lib as rm


@pytest.fixture(scope="module")
def year():
    return rm.datasets.synthetic_stable_outcome()


def urban_transfer(year, policy):
    return year.pairs.loc[policy].query("region == 'R0'")["transfer"].mean()


def test_a_liked_job_gives_more_and_pays_less(year):
    for _, pairs in year.pairs.groupby("policy"):
        assert pairs["payoff"].corr(pairs["preference"]) > 0.3
        assert pairs["transfer"].corr(pairs["base_utility"]) < -0.3


def test_who_is_taxed_moves_the_urban_transfer_and_no_payoff():
    hospitals, doctors = (rm.datasets.synthetic_stable_outcome(applicant_share=share) for share in (0, 1))
    low, high = (urban_transfer(each, "Regional caps") for each in (hospitals, doctors))
    assert low < urban_transfer(doctors, "No caps") < high
    assert high - low == pytest.approx(doctors.tax)
    assert doctors.pairs["payoff"].equals(hospitals.pairs["payoff"])


def test_the_two_salaries_are_the_transfer_wherever_somebody_matches(year):
    pairs, tables = year.pairs.loc["Regional caps"], year.tables
    assert tables["matches"].to_numpy().sum() == len(pairs)
    for name in ("salary from U", "salary from V"):
        paid = tables[name].to_numpy()[pairs["school"], pairs["hospital"]]
        np.testing.assert_allclose(paid, pairs["transfer"], atol=1e-7)
    gap = (tables["salary from U"] - tables["salary from V"]).to_numpy()
    assert gap.min() > -1e-7 and gap.max() > 1


@pytest.mark.parametrize("source", ["polynomial", "fitted"])
def test_the_estimated_surplus_follows_the_true_one(year, source):
    estimate, truth = (year.tables[f"{each} surplus"].to_numpy().ravel() for each in (source, "true"))
    assert 0.8 < np.corrcoef(estimate, truth)[0, 1] < 1


def test_a_loose_cap_changes_nothing():
    loose = rm.datasets.synthetic_stable_outcome(cap=200)
    assert loose.tax == 0
    np.testing.assert_allclose(*(loose.pairs.loc[name, "transfer"] for name in ("No caps", "Regional caps")))


@pytest.mark.parametrize(("what", "name"), [("aggregates", "U"), ("estimates", "true surplus")])
def test_the_heat_maps_draw_the_tables(year, what, name):
    figure = year.plot(what)
    np.testing.assert_array_equal(figure.axes[0].images[0].get_array(), year.tables[name])
    assert "synthetic" in figure.get_suptitle() and "synthetic" in repr(year)
    plt.close(figure)


def test_every_doctor_is_a_dot(year):
    figure = year.plot()
    dots = [sum(len(each.get_offsets()) for each in figure.axes[at].collections) for at in (0, 2)]
    assert dots == year.pairs.groupby("policy").size().tolist()
    plt.close(figure)


def test_bad_input(year):
    with pytest.raises(rm.InputError, match="from 0 to 1"):
        rm.datasets.synthetic_stable_outcome(applicant_share=20)
    with pytest.raises(rm.InputError, match="payoffs"):
        year.plot(5)
