"""People's own lists: exact where no model is needed, and true to a known logit where one is."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.published._tastes import fit_logit
from tests.published.synthetic_match import SAMPLE, Country, responses, sample, write

FAIR = {"floors": "total", "caps": "today", "progress": False}
quiet = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


def long(lists, owner, ranked):
    rows = [
        (name, one, rank + 1)
        for name, tiers in lists.items()
        for rank, tier in enumerate(tiers)
        for one in (sorted(tier) if isinstance(tier, set) else [tier])
    ]
    rows += [(name, None, None) for name, tiers in lists.items() if not tiers]
    order = {name: at for at, name in enumerate(lists)}
    return pd.DataFrame(sorted(rows, key=lambda row: order[row[0]]), columns=[owner, ranked, "rank"])


def tables_of(applicant_lists, program_lists, programs):
    return {
        "applicant_lists": long(applicant_lists, "applicant", "program"),
        "program_lists": long(program_lists, "program", "applicant"),
        "programs": programs.reset_index(),
    }


def assert_exact(policies, applicant_lists, program_lists, programs, seed=0):
    """`programs` is indexed by name, and FDA has today's caps."""
    sides, caps = (applicant_lists, program_lists), programs.groupby("region").seats.sum()
    rules = programs.true_seats, programs.region, caps, programs.seats
    expected = {
        "AC": rm.deferred_acceptance(*sides, programs.seats, seed=seed),
        "NC": rm.deferred_acceptance(*sides, programs.true_seats, seed=seed),
        "FDA": rm.flexible_deferred_acceptance(*sides, *rules, seed=seed),
    }
    for name, matching in expected.items():
        assert policies.assignments[name].to_dict() == matching.assignment
        first = policies.replications.loc[(name, 0)]
        assert first["first choices won"] == (matching.choices == 1).sum()
        gained = matching.choices.fillna(10**6) < expected["AC"].choices.fillna(10**6)
        assert first["better off than under AC"] == gained.sum()


def random_market(seed):
    """With empty lists, pairs that only one side lists, programs with no seats and, for odd seeds, ties."""
    random = np.random.default_rng(seed)
    people, names = [f"a{at}" for at in range(40)], [f"p{at}" for at in range(9)]

    def ranked(among, count):
        chosen = random.permutation(among)[:count].tolist()
        return [set(chosen[at : at + 2]) for at in range(0, count, 2)] if seed % 2 else chosen

    seats = random.integers(0, 5, 9)
    columns = {"region": list("xxxyyyzzz"), "seats": seats, "true_seats": seats + random.integers(0, 4, 9)}
    return (
        {name: ranked(names, random.integers(0, 10)) for name in people},
        {name: ranked(people, random.choice([0, 15, 30, 40], p=[0.1, 0.2, 0.4, 0.3])) for name in names},
        pd.DataFrame(columns, pd.Index(names, name="program")),
    )


@pytest.fixture(scope="module")
def match():
    return rm.read_match(SAMPLE)


@pytest.fixture(scope="module")
def policies(match):
    return match.compare_policies(replications=8, **FAIR)


# ---- What needs no model.


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_cuts_no_caps_and_flexible_da_are_exact_on_random_markets(seed):
    market = random_market(seed)
    found = rm.read_match(tables_of(*market)).compare_policies(
        floors=0, caps="today", replications=2, seed=seed
    )
    assert_exact(found, *market, seed)
    assert found.assignments["OS"].equals(found.assignments["NC"])


@pytest.mark.parametrize("name", ["coquimbo_g9", "coquimbo_prek", "rios_g9", "rios_prek"])
def test_they_are_exact_on_chiles_lists(real_data, name):
    folder = real_data / "chile" / name
    tables = {file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}
    programs = tables["programs"].set_index("program")
    cities = programs.groupby("region").seats.sum().nlargest(2).index
    cut = programs.seats.where(~programs.region.isin(cities), programs.seats * 4 // 5)
    programs = programs.assign(true_seats=programs.seats, seats=cut)
    found = rm.read_match(tables | {"programs": programs}, urban=cities).compare_policies(
        replications=2, **FAIR
    )
    assert_exact(found, *rm.read_rank_lists(folder)[:2], programs)
    assert found.table.loc["floors missed", "OS"] == 0


@quiet
def test_they_are_exact_on_wpis_ties_and_the_lotterys_spread_is_told(real_data):
    files = "student_preference", "project_preference", "project_capacity"
    students, projects, seats = (pd.read_csv(real_data / f"wpi/{name}.csv", index_col=0) for name in files)
    students, projects = (one.rename(index=int, columns=int) for one in (students, projects))

    def tiers(scores):
        return {
            name: [set(row.index[row == score]) for score in sorted(set(row) - {0}, reverse=True)]
            for name, row in scores.iterrows()
        }

    programs = pd.DataFrame({"region": [f"r{at % 4}" for at in seats.index], "true_seats": seats.Capacity})
    programs = programs.assign(seats=programs.true_seats * 4 // 5).rename_axis("program")
    market = tiers(students), tiers(projects.T), programs
    found = rm.read_match(tables_of(*market)).compare_policies(replications=5, seed=3, **FAIR)
    assert_exact(found, *market, 3)
    placed = found.replications.loc["NC", "applicants placed"]
    assert placed.min() < placed.max()
    assert any(f"and {placed.min():.0f} to {placed.max():.0f} (" in note for note in found.notes)


def test_the_papers_cut_is_flexible_da_under_the_caps_that_it_reports(match):
    found, programs = match.compare_policies(rural=["Forest"], floors=0.97, replications=2), match.programs
    programs, caps = programs.set_index("program"), found.regions["cap FDA"].dropna()
    today = programs.groupby("region").seats.sum()[caps.index]
    # Where a cap is below today's seats, the targets shrink to fit it.
    won = found.assignments["FDA"].value_counts().reindex(programs.index, fill_value=0)
    targets = programs.seats.where(programs.region.map(caps >= today).ne(False), won)
    assert found.cut > 0
    rules = programs.true_seats, programs.region, caps, targets
    expected = rm.flexible_deferred_acceptance(*rm.read_rank_lists(SAMPLE)[:2], *rules)
    assert found.assignments["FDA"].to_dict() == expected.assignment


def test_the_arguments_are_those_of_published_counts():
    assert inspect.signature(rm.RankListMatch.compare_policies) == inspect.signature(
        rm.RankListModel.compare_policies
    )


def test_the_counts_are_those_of_the_lists(match):
    tables, programs = sample(), match.counts().programs.set_index("program")
    rows = tables["applicant_lists"].assign(region=lambda rows: rows.program.map(programs.region))
    first = rows[rows["rank"] == 1].set_index("applicant")
    matching = rm.deferred_acceptance(*rm.read_rank_lists(SAMPLE))
    for column, names in {"first_choices": first.program, "listed": rows.program}.items():
        assert programs[column].equals(names.value_counts().reindex(programs.index, fill_value=0))
    assert programs.matches.equals(matching.program_matches)
    assert {"true_seats", "latitude", "longitude"} < set(programs) and match.counts().synthetic
    homes, later = tables["applicants"].set_index("applicant").region, rows[rows["rank"] > 1]
    assert (
        match.counts().applicants.set_index("region").applicants.to_dict() == homes.value_counts().to_dict()
    )
    assert match.home_share == pytest.approx((first.region == homes).mean())
    assert match.later_in_region == pytest.approx((later.region == later.applicant.map(first.region)).mean())
    assert match.matched_by_choice.tolist() == pytest.approx(600 * matching.choice_shares.iloc[:4])


def test_the_sample_is_what_its_generator_writes(tmp_path):
    for file in write(sample(), tmp_path).iterdir():
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(SAMPLE / file.name))


# ---- The subsidy.


def test_the_logit_is_recovered():
    country = Country(3000, 30)
    lists = rm.read_match(country.tables())._given.applicant_lists
    logit = fit_logit(lists, country.region, country.home, country.remoteness[None])
    assert np.log(logit.nearness) / country.remoteness == pytest.approx(-1, abs=0.04)
    assert logit.bonus == pytest.approx(1, abs=0.08)
    assert np.std(np.log(logit.appeal) - country.appeal) < 0.1
    nested = Country(500, 30, nest=2.0)
    assert rm.read_match(nested.tables())._source.logit.bonus > 3


@pytest.mark.parametrize("subsidy", [0.6, 5.0])
def test_the_response_to_a_subsidy_is_recovered_from_a_known_logit(subsidy):
    true, modelled = responses(Country(4000, 120, 9), subsidy, draws=3)
    assert true > 80 and modelled == pytest.approx(true, rel=0.12)


@pytest.mark.parametrize("subsidy", [0.4, 2.0, 7.0])
def test_subsidised_lists_are_distributed_as_the_true_ones(subsidy):
    country = Country(3000, 24)
    source, paid = rm.read_match(country.tables())._source, subsidy * ~country.city[country.region]
    lists = source.draw(0, paid, paid).lists(paid)
    true = country.tables(subsidy)["applicant_lists"].program.value_counts()
    true = true.reindex(country.programs.program, fill_value=0).to_numpy()
    ours = np.bincount(lists.code.program(lists.bids), minlength=24)
    assert (np.abs(ours - true) < 4 * np.sqrt(true + 5)).all()
    assert (np.diff(lists.starts) == country.lengths).all()


def test_long_lists_are_reordered_as_the_true_ones_are():
    country = Country(1000, 8, length=30)
    rural = ~country.city[country.region]
    lists = rm.read_match(country.tables())._source.draw(0, 0.0 * rural, 1.0 * rural).lists(1.0 * rural)
    ranks = np.tile(np.arange(1, 9), 1000)[rural[lists.code.program(lists.bids)]]
    true = country.tables(1.0)["applicant_lists"]
    true = true[true.program.isin(country.programs.program[rural])]
    assert ranks.mean() == pytest.approx(true["rank"].mean(), abs=0.05)


@pytest.mark.parametrize("subsidy", [0.0, 0.3, 4.0])
def test_a_seed_gives_the_same_tastes_whatever_the_range_of_subsidies(match, subsidy):
    source, rural = match._source, match.programs.region.isin(["Forest", "Lakes"]).to_numpy()
    paid = subsidy * rural
    narrow, wide = (source.draw(5, *ends).lists(paid) for ends in ((paid, paid), (0 * paid, 9.0 * rural + 1)))
    assert np.array_equal(narrow.bids, wide.bids) and np.array_equal(narrow.values, wide.values)


def test_programs_that_agree_on_applicants_agree_on_those_they_never_saw():
    tables = Country(2000, 20).tables()
    del tables["program_lists"]
    with pytest.warns(rm.RegmatchWarning, match="one lottery"):
        source = rm.read_match(tables)._source
    paid = 3.0 * (np.arange(20) > 10)
    lists = source.draw(0, paid, paid).lists(paid)
    standing = pd.Series(lists.bids % 2**lists.code.shift / 2**lists.code.shift)
    spread = (standing / standing.max()).groupby(lists.code.applicant(lists.bids)).std()
    assert spread.mean() < 0.05


def test_the_subsidy_meets_the_floor_and_the_notes_say_what_is_modelled(policies):
    assert policies.table.loc["floors missed", ["NC", "OS"]].tolist() == [1, 0]
    assert (policies.margins.loc["applicants placed"] > 0).tolist() == [False, False, True, False]
    for words in ("Flexible DA are exact.", "is modelled", "sincere", "synthetic"):
        assert words in repr(policies)


def test_the_second_round_fills_seats_and_takes_listed_programs_first(match, policies):
    later = match.compare_policies(second_round=1, drop_out=0.2, replications=2, **FAIR)
    before, after = policies.assignments["AC"], later.assignments["AC"]
    assert (
        after.value_counts() <= match.programs.set_index("program").seats[after.value_counts().index]
    ).all()
    assert (after.eq(before) | after.isna() | before.isna()).all()
    hired, lists = after[before.isna()].dropna(), rm.read_rank_lists(SAMPLE)[0]
    assert len(hired) > 50 and np.mean([program in lists[name] for name, program in hired.items()]) > 0.4
    assert "what follows it is modelled" in repr(later)


# ---- What goes in, and what comes out.


def test_assignments_can_be_saved(policies, tmp_path):
    rm.write_tables({"assignments": policies.assignments}, tmp_path)
    saved = pd.read_csv(tmp_path / "assignments.csv", index_col="applicant")
    assert (
        saved[["AC", "NC", "OS", "FDA"]]
        .fillna("")
        .equals(policies.assignments.fillna("").astype(saved.AC.dtype))
    )


def test_a_workbook_and_dataframes_with_other_headings_read_as_the_folder_does(match, tmp_path):
    columns = {
        "applicant": "pupil",
        "program": "course",
        "seats": "places",
        "rank": "order",
        "region": "town",
    }
    frames = {name: table.rename(columns=columns) for name, table in sample().items()}
    with pd.ExcelWriter(tmp_path / "match.xlsx") as book:
        for name, table in frames.items():
            table.to_excel(book, sheet_name=name, index=False)
    for path in (frames, tmp_path / "match.xlsx"):
        for guess in (True, False):
            other = rm.read_match(path, columns=columns, guess=guess)
            assert other.counts().programs.equals(match.counts().programs)
            assert other.home_share == match.home_share and other.synthetic
    with pytest.raises(rm.InputError, match="no such column"):
        rm.read_match(a_class(tmp_path / "class"), columns={"applicant": "Name", "latitude": "north"})


def test_numbered_names_in_dataframes_stay_numbers():
    tables = {
        "programs": pd.DataFrame({"program": [7, 8], "region": [101, 102], "seats": 1}),
        "applicant_lists": pd.DataFrame({"applicant": [1, 2], "choice 1": [7, 7], "choice 2": [8, None]}),
        "program_lists": pd.DataFrame({"program": [7, 7, 8], "applicant": [2, 1, 1], "rank": [1, 2, 1]}),
    }
    found = rm.read_match(tables).compare_policies({7: 2, 8: 1}, rural=[102], floors=0, replications=2)
    assert found.assignments[["AC", "NC"]].to_dict() == {"AC": {1: 8, 2: 7}, "NC": {1: 7, 2: 7}}


PUPILS = [f"Pupil {letter}{letter.lower()}" for letter in "ABCDEFGHIJKLMNOPQRST"]


def a_class(folder, change=lambda rows: rows):
    topics, random = ["Auctions", "Banks", "Cartels", "Debt", "Exports"], np.random.default_rng(1)
    chances = [0.45, 0.3, 0.1, 0.1, 0.05]
    rows = [
        [f"2026/04/01 10:{at:02}:00", name, *random.choice(topics, 3, False, chances)]
        for at, name in enumerate(PUPILS)
    ]
    survey = pd.DataFrame(
        change(rows), columns=["Timestamp", "Name", "First choice", "Second choice", "Third choice"]
    )
    programs = {"program": topics, "region": ["micro", "macro", "micro", "macro", "trade"], "seats": 4}
    programs = pd.DataFrame(programs).assign(true_seats=[7, 6, 4, 4, 4])
    return write({"applicant_lists": survey, "programs": programs}, folder)


def test_a_class_needs_only_a_survey_and_its_programs(tmp_path):
    with pytest.warns(rm.RegmatchWarning, match="one lottery"):
        match = rm.read_match(a_class(tmp_path), columns={"applicant": "Name"})
    found = match.compare_policies(replications=10, **FAIR)
    assert found.assignments.index.tolist() == PUPILS and match.home_share is None
    assert found.table.loc["first choices won", "NC"] > found.table.loc["first choices won", "AC"]
    assert "Over 10 lotteries" in repr(found)
    assert found.both_models.loc["applicants placed"].notna().all()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (
            ["Auctions", "Bonks", ""],
            r"row 4: the program 'Bonks' is not in the programs table. Did you mean 'Banks'",
        ),
        (["Debt", "Banks", "Debt"], r"row 4: .* lists 'Debt' twice"),
    ],
)
def test_an_unknown_or_repeated_program_is_refused_by_its_row(tmp_path, choices, message):
    folder = a_class(tmp_path, lambda rows: [*rows[:2], rows[2][:2] + choices, *rows[3:]])
    with pytest.raises(rm.InputError, match=message):
        rm.read_match(folder, columns={"applicant": "Name"})


def test_nobody_is_dropped_in_silence_and_nobody_is_named_or_singled_out():
    tables = sample()
    homes, ranked = tables["applicants"], tables["program_lists"]
    homes.loc[0, "region"] = "Lonely Isle"
    tables["applicants"] = pd.concat(
        [homes.drop(1), pd.DataFrame({"applicant": ["A999"], "region": ["Lakes"]})]
    )
    tables["program_lists"] = ranked[ranked.program != "P01"].iloc[1:]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        match = rm.read_match(tables)
        found = match.compare_policies(replications=3, **FAIR)
        brief = rm.brief(found)
    assert len(found.assignments) == found.applicants.applicants.sum() == 601
    assert found.applicants.applicants.min() >= 10
    told = " ".join(str(one.message) for one in caught)
    for words in (
        "1 applicant listed no",
        "No home is given for 1",
        "a region with no program",
        "for 'P01'",
        "1 cannot be won",
    ):
        assert words in told and words in " ".join(found.notes)
    shown = told + repr(match) + repr(found) + repr(brief) + re.sub(r"base64,[^\"]*", "", brief._repr_html_())
    assert not [name for name in found.assignments.index if name in shown]
    assert "Lonely" in told and "Lonely" not in shown.removeprefix(told)


@quiet
def test_prefectures_answer_to_any_spelling_and_a_home_needs_no_program():
    tables = sample()
    spelt = dict(
        zip(tables["programs"].region.unique(), ["東京都", "大阪府", "秋田", "Tottori", "Kochi", "Nara"])
    )
    tables["programs"] = tables["programs"].replace(spelt).drop(columns=["latitude", "longitude"])
    tables["applicants"] = tables["applicants"].replace(spelt | {"Capital": "Tokyo", "Lakes": "Aomori"})
    match = rm.read_match(tables)
    found = match.compare_policies(replications=2, **FAIR)
    assert match.japan and found.urban.tolist() == ["Tokyo", "Osaka"]
    assert {"Tokyo", "Osaka", "Aomori"} < set(found.applicants.index)


def test_a_misnamed_table_of_homes_is_not_passed_over_in_silence():
    tables = sample()
    with pytest.warns(rm.RegmatchWarning, match="'aplicants' is not read"):
        assert (
            rm.read_match(tables | {"aplicants": tables["applicants"], "applicants": None}).home_share is None
        )


def test_lists_on_which_nobody_can_match_are_refused():
    programs = pd.DataFrame({"region": "x", "seats": 1}, pd.Index(["p", "q"], name="program"))
    with pytest.raises(rm.InputError, match="nobody can match"):
        rm.read_match(tables_of({"a": ["p"], "b": ["q"]}, {"p": ["b"], "q": ["a"]}, programs))
