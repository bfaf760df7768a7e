from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import regmatch_lib as rm
from tests.caveats import assert_carried
from tests.published.synthetic import EFFECT, SAMPLE, country, one_match


@cache
def sample():
    return rm.read_published_counts(SAMPLE)


@cache
def model():
    return rm.fit_rank_lists(sample(), 2024, home_share=0.48)


@cache
def policies():
    return model().compare_policies(urban_rise=0.3, money_per_util=2, unit="coins", replications=10)


def abroad(given=None, **changes):
    programs = {"program": list("abcd"), "region": ["1", "1", "2", "3"], "seats": [30, 20, 30, 30]}
    programs |= {
        "true_seats": [40, 25, 30, 30],
        "first_choices": [50, 25, 15, 10],
        "listed": [80, 60, 50, 30],
    }
    programs |= {"latitude": [48.9, 48.8, 45.8, 43.3], "longitude": [2.3, 2.4, 4.8, 5.4]}
    types = {"type": list("uvw"), "region": ["1", "2", "3"], "applicants": [50, 25, 25]}
    return rm.fit_rank_lists(rm.PublishedCounts(programs | changes, types), home_share=0.6, **given or {})


@pytest.mark.parametrize("year", [2023, 2024])
def test_the_real_match_is_reproduced_from_nothing_in_its_result(real_data, year):
    counts = rm.read_published_counts(real_data / "jrmp/published")
    blind = rm.PublishedCounts(counts.programs.drop(columns="matches"), counts.applicants, counts.totals)
    seen, unseen = (rm.fit_rank_lists(one, year, home_share=0.48).predict() for one in (counts, blind))
    assert seen.draws.equals(unseen.draws) and unseen.check is None
    check, urban = seen.check, seen.regions.loc[counts.urban].sum()
    assert check.loc["matches", "predicted"] == pytest.approx(check.loc["matches", "observed"], rel=0.015)
    assert check.loc["full programs", "predicted"] == pytest.approx(
        check.loc["full programs", "observed"], rel=0.1
    )
    assert (
        check.loc["mean error by region", "predicted"]
        < 7
        < 18
        < check.loc["mean error by region", "naive rule"]
    )
    assert urban["predicted"] == pytest.approx(urban["observed"], rel=0.01)


def test_the_model_that_made_the_counts_is_recovered_with_its_answer_to_policy():
    schools, table, utility = country(150, 3000, seed=1)
    programs, share = one_match(schools, table, utility, 3000, 0)
    fitted = rm.fit_rank_lists(rm.PublishedCounts(programs, schools, 3000), home_share=share)
    assert fitted.distance_effect == pytest.approx(EFFECT, abs=0.1)
    assert fitted.list_length == pytest.approx(4, abs=0.1)
    before = fitted.predict()
    assert before.program_matches.sum() == pytest.approx(programs.matches.sum(), rel=0.015)
    assert before.check.iloc[-1, 0] > 85

    paid = table.region.isin(rm.datasets.prefectures().query("population < 1.5").index).to_numpy()
    true = (one_match(schools, table, utility + paid, 3000, 0)[0].matches - programs.matches)[paid].sum()
    after = fitted.predict(subsidies=dict.fromkeys(table.region[paid], 1.0))
    assert (after.program_matches - before.program_matches)[paid].sum() == pytest.approx(true, rel=0.2)


def test_programs_expect_their_first_choices():
    published = (
        sample().programs.query("year == 2024 and first_choices > 0").set_index("program").first_choices
    )
    ratios = model().first_choices[published.index] / published
    assert np.ptp(ratios) < 1e-6 and model().first_choices.sum() == pytest.approx(2020)
    again = rm.fit_rank_lists(sample(), "2024年度", distance_effect=model().distance_effect)
    assert again.home_share == pytest.approx(0.48, abs=1e-5)


def test_predictions_follow_seats_and_subsidies_on_common_draws():
    base = model().predict(replications=3)
    everywhere = model().predict(subsidies=dict.fromkeys(sample().regions, 2.0), replications=3)
    assert everywhere.draws.equals(base.draws)
    closed = model().predict(seats={"H001": 0}, replications=3)
    assert not closed.draws["H001"].any() and (closed.draws >= base.draws).drop(columns="H001").all(axis=None)
    assert closed.check is None and "observed" not in closed.regions
    akita = base.programs.query("region == 'Akita'").index
    by_program = model().predict(program_subsidies=dict.fromkeys(akita, 1.0), replications=3)
    assert by_program.draws.equals(model().predict(subsidies={5: 1.0}, replications=3).draws)


def test_subsidies_and_the_cut_are_the_least_that_meet_the_floors():
    result = policies()
    rural = result.regions.loc[result.rural]
    assert (rural[["matches OS", "matches FDA"]].min(axis=1) >= rural["floor"] - 1e-9).all()
    assert (rural["matches OS"] - rural["floor"])[result.subsidies > 0].between(-1e-9, 0.31).all()
    assert result._answer.binding["FDA"].any() and 0 < result.cut < 1  # a step less left some region short
    assert (result.regions["matches FDA"] <= result.regions["cap FDA"].fillna(np.inf)).all()
    seats = sample().true_seats(urban_rise=0.3)
    again = model().predict(seats=seats, subsidies=result.subsidies, replications=10)
    assert again.regional_matches.tolist() == pytest.approx(result.regions["matches OS"].tolist())


def test_the_table_counts_people():
    table, origins = policies().table, policies().applicants.sum()
    assert table.loc["worse off than under AC", "NC"] == 0  # more seats harm no applicant under DA
    assert table.loc["better off than under AC", "NC"] >= np.diff(table.loc["applicants placed"])[0] > 0
    assert origins["worse off FDA"] == pytest.approx(table.loc["worse off than under AC", "FDA"])
    assert table.loc["subsidy bill (coins)", "OS"] == pytest.approx(
        2 * table.loc["subsidy bill (utility)", "OS"]
    )
    assert not table.index.str.contains("welfare").any()


def test_intervals_hold_the_error_of_the_searches():
    runs = [abroad().compare_policies(rural=[3], floors=1.1, replications=8, seed=seed) for seed in range(16)]
    for row, policy in (("subsidy bill (utility)", "OS"), ("applicants placed", "FDA")):
        spread = np.std([run.table.loc[row, policy] for run in runs], ddof=1)
        assert 1 < np.mean([run.margins.loc[row, policy] for run in runs]) / spread < 5


def test_the_papers_model_stands_beside_it_on_the_same_question():
    adjusting, both = policies().wages_adjust, policies().both_models
    assert set(adjusting.rural) == set(policies().rural)
    assert adjusting.regions["true seats"].equals(policies().regions["true seats"])
    observed = sample().table.loc[2024, "matches"]
    assert both.loc["applicants placed", ("wages adjust", "AC")] == pytest.approx(observed, rel=0.01)
    assert any("predicted" in note for note in abroad().compare_policies(replications=2).wages_adjust.notes)


def test_sensitivity_moves_one_assumption_at_a_time():
    table = sample().sensitivity(home_share=0.48, replications=2, flexible=True)
    gains = table.xs("placed: NC − AC", axis=1, level=1)
    assert gains.iloc[[1, 0, 2]].diff().iloc[1:].gt(0).all(axis=None)
    assert gains.iloc[-1].tolist() == pytest.approx(gains.iloc[0].tolist())  # NC has no floors
    assert len(table) == 7 and ("wages are fixed", "placed: FDA − AC") in table


def test_floors_that_cannot_be_met_say_so():
    with pytest.raises(rm.InfeasibleError, match="floor of '3' is 31, but its programs have 30"):
        abroad().compare_policies(floors={3: 31}, replications=2)
    unlisted = abroad(listed=[80, 60, 50, 12]).compare_policies(floors={3: 25}, replications=2)
    assert unlisted.table["FDA"].isna().all() and "No cut" in repr(unlisted)
    assert unlisted.regions.loc["3", "matches OS"] >= 25
    assert unlisted.plot() and unlisted.plot_map()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rm.fit_rank_lists(sample()), "You gave neither"),
        (lambda: rm.fit_rank_lists(sample(), home_share=48), "between 0 and 1"),
        (lambda: rm.fit_rank_lists(sample(), home_share=0.99), "allow only"),
        (lambda: rm.fit_rank_lists(sample(), distance_effect=1), "attract"),
        (lambda: rm.fit_rank_lists(sample(), 2022, home_share=0.5), "cover 2023 and 2024"),
        (lambda: model().predict(subsidies={"Akita": 30_000}), "in utility"),
        (lambda: model().predict(subsidies={"Akitta": 1}), "Did you mean 'Akita'"),
        (lambda: model().compare_policies(urban_rise=10), "write 0.1"),
        (lambda: abroad(first_choices=[None] * 4), "no first_choices"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()


def test_without_listed_the_list_length_is_an_announced_assumption():
    with pytest.warns(rm.RegmatchWarning, match="mean list is 4 long"):
        assert "no listed column" in repr(abroad(listed=[None] * 4).predict())


def test_caveats_reach_every_part():
    def results(synthetic):
        tables = [pd.read_csv(SAMPLE / f"{name}.csv") for name in ("programs", "applicants", "totals")]
        counts = rm.PublishedCounts(
            tables[0], tables[1].drop(columns="synthetic"), tables[2], synthetic=synthetic
        )
        fitted = rm.fit_rank_lists(counts, home_share=0.48)
        return fitted, fitted.predict(replications=2), fitted.compare_policies(replications=2)

    for result, plain in zip(results(True), results(False)):
        assert_carried(result, plain, notes=())


def test_pictures_say_that_they_are_synthetic():
    pictures = [policies().plot(), policies().plot_map(), policies().plot_map("FDA")]
    pictures += [model().predict(replications=1).plot(), model().predict(seats={"H001": 0}).plot()]
    assert all("synthetic" in ax.get_title() for ax in pictures)
    pyplot.close("all")
