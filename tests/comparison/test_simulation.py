import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import regmatch_lib as rm
from regmatch_lib.comparison._simulation import REPLICATIONS, seeds
from regmatch_lib.comparison._tables import with_spans
from tests.comparison.capped_markets import capped_market, class_years, small_comparison

RURAL = ["north", "south"]


@pytest.mark.parametrize("seed", range(2))
def test_a_replication_is_the_four_algorithms_on_one_draw_of_people(seed):
    comparison = small_comparison(urban="city", money_per_util=[2, 3])
    row = rm.simulate_policies(comparison, replications=1, seed=seed).replications.loc[0]
    capped, true = comparison.outcomes["AC"], comparison.outcomes["NC"].market
    people = rm.draw_individuals(true, seed=seeds(seed, REPLICATIONS, 1)[0])
    matchings = {name: people.deferred_acceptance(outcome) for name, outcome in comparison.outcomes.items()}
    floors = matchings["AC"].regional_matches[RURAL]
    for cut in range(101):
        caps = true.regional_seats.drop(RURAL) * (100 - cut) // 100
        # Every program here has the same share of its region, so equal targets are the proportional ones.
        targets = np.minimum(
            capped.market.seats, true.regions.map(caps // true.regions.value_counts()).fillna(99)
        )
        matchings["FDA"] = people.flexible_deferred_acceptance(capped, caps, targets, seats=true.seats)
        if (matchings["FDA"].regional_matches[RURAL] >= floors).all():
            break
    assert row.loc["FDA", "cut in non-rural caps (%)"] == cut
    for name, matching in matchings.items():
        counts, welfare = matching.regional_matches, matching.welfare
        expected = {
            "match rate": matching.match_rate,
            "total welfare (low)": 2 * welfare.applicants + 3 * welfare.programs + 3 * welfare.revenue,
            "floors missed": (counts[RURAL] < floors).sum(),
            "matches short of floors": (floors - counts[RURAL]).clip(0).sum(),
            "urban matches": counts["city"],
            "rural matches": counts[RURAL].sum(),
            "urban programs' welfare": 3 * welfare.by_region.loc["city", "programs"],
            "rural programs' welfare": 3 * welfare.by_region.loc[RURAL, "programs"].sum(),
        }
        assert row.loc[name, list(expected)].to_dict() == approx(expected)


def test_the_common_cut_is_the_smallest_that_meets_each_floor_on_average():
    comparison, count = small_comparison(money_per_util=[2, 3]), 4
    simulation = comparison.simulate(replications=count)
    capped, true = comparison.outcomes["AC"], comparison.outcomes["NC"].market

    def afresh(cut):
        caps = true.regional_seats.drop(RURAL) * (100 - cut) // 100
        shares = true.regions.map(caps // true.regions.value_counts()).fillna(99)
        slack, gains = [], []
        for seed in seeds(0, REPLICATIONS, count):
            people = rm.draw_individuals(true, seed=seed)
            ac = people.deferred_acceptance(capped)
            targets = np.minimum(capped.market.seats, shares)
            fda = people.flexible_deferred_acceptance(capped, caps, targets, seats=true.seats)
            slack.append((fda.regional_matches - ac.regional_matches)[RURAL])
            new, old = fda.welfare, ac.welfare
            gains.append(2 * (new.applicants - old.applicants) + 3 * (new.programs - old.programs))
        return np.mean(slack, axis=0), stats.ttest_1samp(gains, 0).confidence_interval()

    cut, common = simulation.common_cut, simulation.at_cut()
    (slack, interval), (before, _) = afresh(cut), afresh(cut - 1)
    assert slack.min() >= 0 > before.min()
    assert simulation.cuts.loc[cut - 1, "matches short on average"] == approx(-before.clip(max=0).sum())
    mean, margin = (table.loc["gain over AC (low)", "FDA"] for table in (common.table, common.margins))
    assert (mean - margin, mean + margin) == approx(interval)
    assert simulation.cuts.loc[cut].tolist() == approx([mean, margin, 0])
    assert common.table.drop(columns="FDA").equals(simulation.table.drop(columns="FDA"))
    text = repr(simulation)
    assert text.index("One rule for every draw") < text.index("found anew")
    assert f"one cut of {cut}%" in text and "chosen on the same draws" in common.notes[1]
    with pytest.raises(rm.InputError, match="from 0 to 100"):
        simulation.at_cut(101)


def test_means_come_with_students_intervals_and_more_replications_keep_the_first():
    simulation = rm.simulate_policies(small_comparison(), replications=6)
    gains = simulation.replications.xs("OS", level="policy")["gain over AC (low)"]
    mean, margin = (table.loc["gain over AC (low)", "OS"] for table in (simulation.table, simulation.margins))
    assert (mean - margin, mean + margin) == approx(stats.ttest_1samp(gains, 0).confidence_interval())
    single = rm.simulate_policies(small_comparison(), replications=1)
    assert single.replications.equals(simulation.replications.loc[[0]])
    assert single.margins.isna().all(axis=None) and " ± " in repr(simulation)


def test_a_mean_is_written_no_more_exactly_than_its_margin():
    table = pd.DataFrame(
        {"A": [32.75, 0.68684, -43.44, -39.1]}, ["gain", "rate", "bill (low)", "bill (high)"]
    )
    cells = with_spans(table, table.assign(A=[290.2, 0.00141, 0.7, 0.6]))["A"]
    assert cells.tolist() == ["33 ± 290", "0.6868 ± 0.0014", "-44.14 to -38.40"]


def test_with_no_cut_in_seats_the_policies_agree_because_they_share_their_draws():
    market, _ = capped_market()
    table = rm.simulate_policies(rm.compare_policies(market, market.seats), replications=2).table
    assert table.loc["gain over AC (low)"].tolist() == approx([0, 0, 0, 0], abs=1e-6)
    assert table.loc["cut in non-rural caps (%)", "FDA"] == 0


def test_it_says_when_no_cut_meets_the_floors():
    simulation = rm.simulate_policies(small_comparison(floors={"south": 29}), replications=2)
    assert "In 2 of 2 replications no cut in the non-rural caps meets the floors" in repr(simulation)
    assert simulation.table["FDA"].isna().all() and simulation.table["OS"].count() > 10
    assert simulation.common_cut is None and simulation.at_cut().table["FDA"].isna().all()
    assert "No one cut in the non-rural caps meets the floors on average" in repr(simulation)
    assert len(simulation.scan) == 101 and (simulation.scan > 0).all(axis=None)


def test_it_says_when_flexible_da_cannot_reach_a_program_that_the_caps_closed():
    market, true_seats = capped_market()
    closed = rm.compare_policies(market.replace(seats=market.seats.replace({25: 0})), true_seats)
    assert "'n1' and 'n2' had no seats. Nobody lists those 50" in repr(
        rm.simulate_policies(closed, replications=1)
    )


def test_every_published_row_stands_beside_ours():
    table = rm.simulate_policies(class_years()[2017], replications=2).beside_published()
    ours, theirs = (table[source] for source in table.columns.get_level_values(0).unique())
    assert theirs.loc["rural matches"].tolist() == ["1,071", "1,170", "1,175", "1,209"]
    assert (theirs["FDA"] != "").sum() == 16 and (ours["OS"] != "").sum() == 16
    assert table.columns[0][0].startswith("synthetic data")


@pytest.mark.parametrize("function", [rm.simulate_policies, rm.safe_subsidies])
def test_masses_must_count_people(function):
    market, true_seats = capped_market()
    with pytest.raises(rm.InputError, match=r"true_seats .*'c1'.* count people"):
        function(rm.compare_policies(market, true_seats + 0.5))
    with pytest.raises(rm.InputError, match="replications is 0"):
        function(small_comparison(), replications=0)
    with pytest.raises(rm.InputError, match="seed is -1"):
        function(small_comparison(), seed=-1)


def test_a_whole_seed_keeps_its_released_draws():
    assert seeds(3, REPLICATIONS, 2) == np.random.SeedSequence([3, 0]).generate_state(2, np.uint64).tolist()


def test_a_comparison_leads_on_to_its_simulation():
    comparison = small_comparison()
    expected = rm.simulate_policies(comparison, replications=2, seed=3).replications
    assert comparison.simulate(replications=2, seed=3).replications.equals(expected)
