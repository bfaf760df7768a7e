"""Each sentence that draws a conclusion is tried on a setting that reverses it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import regmatch_lib as rm
from regmatch_lib._core.provenance import Note, Provenance
from regmatch_lib.briefs._words import amount, between
from regmatch_lib.comparison import YEN, gains_by_share
from regmatch_lib.model import with_provenance
from tests.caveats import NOTE, assert_carried, flagged

MARKET = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
DO, COST, OVERTURN = "What to do", "What it costs", "What would overturn it"


def compared(true_seats=(100, 60), **options):
    return rm.compare_policies(MARKET, list(true_seats), rural=["north"], **options)


@cache
def class_fit(**options):
    return rm.estimate_preferences(rm.datasets.synthetic_jrmp("class"), **options)


def counts(matches=(30, 20, 22, 14)):
    programs = {"program": list("abcd"), "region": ["city", "city", "coast", "hills"], "matches": matches}
    programs |= {"seats": [30, 20, 30, 30], "true_seats": [40, 25, 30, 30]}
    programs |= {"first_choices": [45, 25, 15, 10], "listed": [80, 60, 50, 30]}
    applicants = {"type": list("uvw"), "region": ["city", "coast", "hills"], "applicants": [50, 28, 24]}
    return rm.PublishedCounts(pd.DataFrame(programs), pd.DataFrame(applicants))


def test_a_markets_brief_gives_the_papers_subsidy_and_its_cost():
    market, quotas = rm.datasets.table_1()
    answer, best = rm.brief(market, quotas), rm.optimal_taxes(market, quotas)
    assert answer.points["Where"] == "The subsidy per match is 1.59 units of surplus in z2."
    assert f"Subsidies cost {1.5929 * 0.18:.3g} " in answer.points[COST]
    assert amount(rm.equilibrium(market).welfare.total - best.welfare.total) in answer.headline
    assert rm.brief(best).points == answer.points
    assert "z2 1.59" in answer._repr_html_() and answer.plot().get_title() == "Subsidy per match"


@pytest.mark.parametrize(
    ("quotas", "headline", "absent"),
    [
        (None, "There are no quotas", "Where"),
        (rm.Quotas({"north": 1}), "meets every quota unaided", "Where"),
        (rm.Quotas(caps={"city": 40}), "A tax in city would", "ubsid"),
        (rm.Quotas(caps={"city": 0}), "A ban on matches in city", "inf"),
        (rm.Quotas({"north": 58}, {"city": 20}), "A subsidy in north, with a tax in city,", "nan"),
        (rm.Quotas({"north": 61}), "No tax or subsidy can meet", "What it costs"),
    ],
)
def test_the_headline_follows_the_quotas(quotas, headline, absent):
    answer = rm.brief(MARKET, quotas)
    assert headline in answer.headline and absent not in repr(answer)
    assert "<img" in answer._repr_html_()


def test_a_subsidy_for_some_types_is_counted_on_their_matches_only():
    quotas = rm.Quotas({"few": 30}, groups={"few": ["north"]}, types={"few": [0]})
    best = rm.optimal_taxes(MARKET, quotas)
    bill, each = amount(-best.welfare.revenue), amount(-best.quota_taxes["few"])
    expected = f"cost {bill} units of surplus in all, or {each} "
    assert expected in rm.brief(best).points[COST]


def test_rivals_are_quoted_only_if_they_meet_the_quotas():
    quotas = rm.Quotas({"north": 45})
    cut = rm.reduced_seats(MARKET, quotas, capped="city")
    assert "Other policies that meet" in rm.brief(MARKET, quotas, {"Seat cuts": cut}).points[DO]
    assert "No other policy" in rm.brief(MARKET, quotas, {"Idle": rm.equilibrium(MARKET)}).points[DO]


def test_the_sides_add_up_to_the_one_gain_at_two_rates_of_money():
    comparison = compared(money_per_util={"applicants": 1, "programs": 3}, unit="dollars")
    answer, gain = rm.brief(comparison), 2 * comparison.loss.loc["cost of the instrument", "utility"]
    assert answer.evidence["policies"].table.iloc[-1, -1] == amount(gain)
    parts = answer.evidence["welfare"].table.astype(float)
    assert parts.iloc[:, :3].sum(axis=None) == approx(gain, abs=0.5)


def test_the_gain_vanishes_at_the_stated_number_of_seats():
    comparison = compared()
    shares = gains_by_share(comparison)
    seats = 40 * shares.index[shares == 0][0]
    again = rm.equilibrium(MARKET.replace(seats=[60 + seats, 60]), comparison.outcomes["OS"].taxes)
    assert again.welfare.total == approx(rm.equilibrium(MARKET).welfare.total, abs=1e-3)
    assert f"at least {np.ceil(seats):.0f} do." in rm.brief(comparison).points[OVERTURN]
    assert "only if" not in rm.brief(compared(floors=0.1)).points[OVERTURN]


def test_floors_that_the_cuts_miss_have_no_cost_of_the_instrument():
    usual, harder = (rm.brief(compared(floors=floors)) for floors in (1, 1.2))
    assert "cost of the instrument" in usual.evidence["policies"].finding and "miss" not in usual.points[DO]
    assert (
        "instrument" not in harder.evidence["policies"].finding
        and "miss the rural floor" in harder.points[DO]
    )


def test_no_gain_is_not_called_a_gain():
    costly = rm.brief(compared((61, 60), floors={"north": 58}))
    assert "lower welfare" in costly.headline and costly.points[DO].startswith("Decide whether")
    assert "worth their cost only if" in costly.points[OVERTURN]
    assert "nothing to change" in rm.brief(compared((60, 60))).headline
    assert rm.brief(compared(floors=0.1)).headline.endswith("and no subsidy is needed.")


def test_yen_are_whole_and_intervals_state_the_level_that_they_reach():
    comparison = rm.compare_years(class_fit(), years=2017)[2017]
    answer = rm.brief(comparison, comparison.intervals(draws=9), None)
    assert "With 80% confidence" in answer.points["How sure we are"]
    assert "synthetic" in answer.warnings[0] and any("too few" in one for one in answer.warnings)
    assert sum("instruments" in one for one in answer.warnings) == 1
    assert any("effective F" in one for one in answer.remarks)
    assert "¥0." not in repr(answer) and "Years left out" in " ".join(answer.remarks)
    assert "subsidy per match (yen a month)" in repr(comparison)


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_a_fit_under_deferred_acceptance_is_answered_among_people():
    comparison = rm.compare_years(class_fit(mechanism="da"), years=2017, replications=2)[2017]
    whole = comparison.loss.loc["whole loss", "utility"]
    assert f"raise welfare by {float(f'{whole:.2g}'):,.0f} " in rm.brief(comparison).headline
    assert "simulated years of deferred acceptance" in rm.brief(comparison).points["How sure we are"]
    assert gains_by_share(comparison)[1.0] == approx(comparison.loss.loc["cost of the instrument", "utility"])


@pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")
def test_unseen_quality_is_answered_in_the_unit_that_can_be_trusted():
    comparison = rm.compare_years(class_fit(unseen_quality=True), years=2017)[2017]
    answer = rm.brief(comparison)
    assert ("¥" in answer.headline) == (comparison.unit == YEN)
    assert any("values in yen" in one for one in answer.warnings) == (comparison.unit != YEN)


def test_caveats_stand_in_the_brief_and_names_stay_text():
    named = MARKET.replace(regions=["city", '<b>"$a$'])
    answer, plain = (rm.brief(rm.compare_policies(one, [100, 60])) for one in (flagged(named), named))
    assert NOTE in answer.warnings and not plain.warnings
    assert all('<b>"' not in one._repr_html_() for one in (answer, *answer.evidence.values()))
    assert_carried(answer, plain)


def test_a_brief_explains_the_unit_that_it_uses_and_no_other():
    money = compared(money_per_util=2, unit="dollars")
    market, utility, dollars = (rm.brief(one)._repr_html_() for one in (MARKET, compared(), money))
    assert "Units of surplus measure" in market and "Utility units measure" not in market
    assert "Utility units measure" in utility and "Utility units" not in dollars and "Welfare is" in dollars


def test_a_shortfall_of_less_than_one_person_shows_in_the_table():
    free = compared().regions.loc["north", "matches NC"]
    slight, large = (rm.brief(compared(floors={"north": free + gap})).evidence["regions"] for gap in (0.2, 5))
    assert slight.table.loc["north", "Floor"] == f"{free + 0.2:.1f}"
    assert large.table.loc["north", "Floor"] == f"{free + 5:.0f}"


def test_a_note_is_graded_by_its_maker_and_loses_its_advice():
    misfit = Note("It does not fit.", "Give unseen_quality=True.", serious=True)
    harmless = Note("Not fitted: 2016.", serious=False, words="We left out 2016.")
    answer = rm.brief(with_provenance(MARKET, Provenance(notes=(misfit, harmless))))
    assert (answer.warnings, answer.remarks) == (("It does not fit.",), ("We left out 2016.",))


@pytest.mark.parametrize(
    "note", ["The rural regions are under-reported by half", "True seats are as given. Set true_seats=2."]
)
def test_a_users_own_note_is_a_warning_word_for_word(note):
    seats = pd.Series([100, 60])
    seats.attrs["notes"] = [note]
    assert rm.brief(rm.compare_policies(MARKET, seats)).warnings == (note,)


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: (rm.datasets,),
        lambda: (MARKET, 3),
        lambda: (rm.equilibrium(MARKET, {"city": 1}),),
        lambda: (compared(), compared(floors=1.1).simulate(replications=1)),
        lambda: (compared(), pd.DataFrame({"a": [1]})),
    ],
)
def test_what_does_not_belong_is_refused(arguments):
    with pytest.raises(rm.InputError):
        rm.brief(*arguments())


def test_published_counts_are_answered_in_people_and_a_bad_fit_is_a_warning():
    answers, expected = (
        [],
        rm.fit_rank_lists(counts(), home_share=0.6).predict(replications=6).program_matches,
    )
    for data in (counts(tuple(expected.round())), counts((30, 20, 3, 30)), counts()):
        model = rm.fit_rank_lists(data, home_share=0.6)
        policies = model.compare_policies(floors={"hills": 26}, replications=6, money_per_util=0.4, unit=YEN)
        prediction = model.predict(replications=6)
        answers.append(rm.brief(policies, prediction))
        ours, _, naive = prediction.check.loc["mean error by region"]
        assert any("naive rule" in one for one in answers[-1].warnings) == (ours >= naive)
    assert len({"no better than" in " ".join(answer.warnings) for answer in answers}) == 2
    assert "welfare" not in repr(answers[0]) and "¥" in answers[0].points[COST]


def test_an_assumption_that_reverses_the_answer_is_named():
    comparison, table = (
        counts().compare_policies(home_share=0.6),
        counts().sensitivity(home_share=0.6, replications=2),
    )
    assert "Under 5 other assumptions" in rm.brief(comparison, table).evidence["assumptions"].finding
    table.loc["half the seats restored"] *= -1
    answer = rm.brief(comparison, table)
    assert "goes another way with half the seats restored" in repr(answer).replace("\n ", "")
    assert any("calibrated to published counts" in one for one in answer.warnings)


def test_numbers_have_no_exponent_and_open_ranges_are_words():
    assert [amount(value) for value in (2e-16, 1.234e-5, 273.708, 12345.6)] == [
        "0",
        "0.0000123",
        "274",
        "12,346",
    ]
    assert [between(*ends) for ends in ((1, np.inf), (-np.inf, np.inf))] == ["1 or more", "any amount"]
