"""An argument means the same on every route: a market, published counts, and rank lists."""

import pytest

import regmatch_lib as rm

SEATS, TRUE_SEATS = [30, 30, 30, 30], [45, 30, 30, 30]


def routes(regions, urban=None):
    programs = {"program": list("abcd"), "region": regions, "seats": SEATS, "matches": [30, 24, 20, 12]}
    programs |= {"first_choices": [50, 25, 15, 10], "listed": [80, 60, 50, 30]}
    types = {"type": list("uvwx"), "region": regions, "applicants": [40, 25, 20, 15]}
    counts = rm.PublishedCounts(programs, types, urban=urban)
    market = counts.compare_policies(home_share=0.6, true_seats=TRUE_SEATS).outcomes["AC"].market
    model = rm.fit_rank_lists(counts, home_share=0.6)
    return [
        lambda **asked: rm.compare_policies(market, TRUE_SEATS, urban=urban, **asked),
        lambda **asked: counts.compare_policies(home_share=0.6, true_seats=TRUE_SEATS, **asked),
        lambda **asked: model.compare_policies(TRUE_SEATS, replications=2, **asked),
    ]


NAMED = ["city", "town", "coast", "hills"]
each_route = pytest.mark.parametrize("route", range(3))


@each_route
def test_two_rates_of_money(route):
    rates = {"applicants": 2, "programs": 3}
    regions = routes(NAMED)[route](floors=1.2, money_per_util=rates, unit="coins").regions.loc["hills"]
    if route < 2:
        assert regions["subsidy (high)"] == pytest.approx(1.5 * regions["subsidy (low)"]) != 0
    else:
        assert regions["subsidy (coins)"] == 2 * regions["subsidy (utility)"] > 0


@each_route
def test_a_region_both_urban_and_rural_is_rural_with_a_warning(route):
    with pytest.warns(rm.RegmatchWarning, match="'town' is both urban and rural"):
        result = routes(NAMED, ["city", "town"])[route](rural=["town"])
    assert (result.urban.tolist(), result.rural.tolist()) == (["city"], ["town"])


@each_route
def test_the_least_filled_are_never_urban(route):
    assert routes(NAMED, "hills")[route]().rural.tolist() == ["coast"]


@each_route
def test_a_bare_number_is_a_count_and_a_list_holds_names(route):
    compare = routes([1, 2, 3, 4], urban=1)[route]
    with pytest.warns(rm.RegmatchWarning, match=r"the 2 least filled.*give \[2\]"):
        assert list(map(str, compare(rural=2).rural)) == ["3", "4"]
    result = compare(rural=["02"])
    assert [list(map(str, names)) for names in (result.rural, result.urban)] == [["2"], ["1"]]


@each_route
def test_prefectures_answer_to_any_spelling(route):
    result = routes(["Tokyo", "Nara", "Akita", "Kochi"])[route](floors={"秋田県": 15})
    assert result.floors.to_dict() == {"Akita": 15}


@each_route
@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"floors": [1, 2]}, "floors is a list"),
        ({"rural": []}, "rural is empty"),
        ({"rural": 9}, "asks for 9 regions"),
        ({"unit": "yen"}, "give money_per_util too"),
        ({"money_per_util": 1, "unit": 3}, "must name the money"),
    ],
)
def test_the_same_mistake_gets_the_same_message(route, asked, message):
    with pytest.raises(rm.InputError, match=message):
        routes(NAMED)[route](**asked)
