"""Tables laid out for print: headers of several rows, notes, ditto marks, spacing and marks for none."""

import csv
import io
import random
import warnings

import pytest

import regmatch_lib as rm
from tests.files.conftest import MARKET, counts_of

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = ({"A": 100}, {"H": "東京都", "K": "秋田県"}, [60, 40], [[20, 10]])


@pytest.mark.parametrize(
    "region",
    [
        "〃",
        "同上",
        "同　上",
        '""""',
        "„",
        "-''-",
        "do.",
        "idem",
        "Ídem",
        "상동",
        "같음",
        "то же",
        "東　京　都",
        "東京 都",
    ],
)
def test_a_ditto_mark_or_other_spacing_makes_no_new_region(tables, region):
    path = tables(programs=f"program,region,seats\nH,東京都,60\nK,{region},40\n")
    with pytest.warns(rm.RegmatchWarning, match="ditto mark|only in spacing"):
        market = rm.read_market(path)
    assert market.regions.tolist() == ["東京都", "東京都"]
    assert rm.optimal_taxes(market, rm.Quotas(caps={"東京都": 25})).taxes["東京都"] > 0


@pytest.mark.parametrize(
    ("first", "second"), [("Berlin", "B e r l i n"), ("서울", "서  울"), ("São Paulo", "São  Paulo")]
)
def test_spacing_in_other_scripts(tables, first, second):
    with pytest.warns(rm.RegmatchWarning, match="only in spacing"):
        market = rm.read_market(tables(programs=f"program,region,seats\nH,{second},60\nK,{first},40\n"))
    assert market.regions.tolist() == [first, first]


def test_names_agree_between_tables_whatever_their_spacing(tables):
    path = tables(
        programs="program,region,seats\n中央 病院,東京都,60\nK,秋田県,40\n",
        matches="type,program,matches\nA,中央病院,20\n〃,K,10\n",
        quotas="region,cap\n東京　都,5\n",
    )
    with pytest.warns(rm.RegmatchWarning):
        assert counts_of(rm.read_market(path))[3] == [[20, 10]]
        assert rm.read_quotas(path) == rm.Quotas(caps={"東京都": 5})


@pytest.mark.parametrize(
    ("cell", "name"), [("'〃", "〃"), ("'-", "-"), ("ID", "ID"), ("DO", "DO"), ("NA", "NA")]
)
def test_such_a_name_can_be_meant(tables, cell, name):
    assert (
        rm.read_market(tables(programs=f"program,region,seats\nH,東京都,60\nK,{cell},40\n")).regions["K"]
        == name
    )


HEAD = ["program", "region", "seats"]
SPLIT = [["H", "東京都", 40, 20, 60], ["K", "秋田県", 30, 10, 40]]


@pytest.mark.parametrize(
    "given",
    [
        {
            "programs": "program,region,seats,,\n,,男,女,計\n"
            "H,東京都,40,20,60\nK,秋田県,30,10,40\n合計,,70,30,100\n"
        },
        {"programs": "program,region,seats,seats,seats\n,,Beide,m,w\nH,東京都,60,40,20\nK,秋田県,40,40,-\n"},
        {"programs": "program,region,seats\n,,남,여,계\nH,東京都,40,20,60\nK,秋田県,30,10,40\n"},
        {"programs": "program,region,seats,,\n病院,県,男,女,計\nH,東京都,40,20,60\nK,秋田県,30,10,40\n"},
        {"programs": ",,seats,,\nprogram,region,H,F,Les deux\nH,東京都,40,20,60\nK,秋田県,30,10,40\n"},
        {"programs": "program,region,seats,\n,,Total,of which women\nH,東京都,60,20\nK,秋田県,40,10\n"},
        {"programs": [HEAD, [None, None, "男", "女", "計"], *SPLIT, "A1:A2", "B1:B2", "C1:E1"]},
        {
            "programs": "program,region,seats,Unnamed: 3,seats.1\n,,m,f,mf\n"
            "H,東京都,40,20,60\nK,秋田県,30,10,40\n"
        },
        {"programs": "program,region,,,seats\n,,計,男,女\nH,東京都,60,40,20\nK,秋田県,40,30,10\n"},
        {"matches": "type,program,matches,,\n,,Men,Women,Total\nA,H,12,8,20\nA,K,6,4,10\n"},
        {"matches": "type,H,,,K,,\n,Men,Women,Total,Men,Women,Total\nA,12,8,20,6,4,10\n"},
        {"matches": ",H,H,H,K,K,K\ntype,Ambos,Hombres,Mujeres,Ambos,Hombres,Mujeres\nA,20,12,8,10,6,4\n"},
    ],
)
def test_of_the_columns_under_one_heading_the_total_is_read(tables, given):
    with pytest.warns(rm.RegmatchWarning) as caught:
        assert counts_of(rm.read_market(tables(**given))) == CLEAN
    assert "of the columns under" in str(caught[-1].message)


@pytest.mark.parametrize(
    "given",
    [
        {
            "programs": [
                HEAD,
                [None, None, "(人)"],
                ["H", "東京都", 60],
                ["K", "秋田県", 40],
                "A1:A2",
                "B1:B2",
            ]
        },
        {"programs": [HEAD, [], ["H", "東京都", 60], ["K", "秋田県", 40], "A1:A2", "B1:B2", "C1:C2"]},
        {"programs": [HEAD, [None, None, 2023], ["H", "東京都", 60], ["K", "秋田県", 40], "A1:A2", "B1:B2"]},
        {
            "programs": [
                [*HEAD[:2], "2023"],
                [None, None, "beds", "seats"],
                ["H", "東京都", 1, 60],
                ["K", "秋田県", 2, 40],
                "A1:A2",
                "B1:B2",
                "C1:D1",
            ]
        },
        {"programs": "program,Place,Size\n,region,seats\nH,東京都,60\nK,秋田県,40\n"},
        {"programs": "program,region,seats\n,,persons\nH,東京都,60\nK,秋田県,40\n"},
        {"programs": "program,region,seats\n(1),(2),(3)\nH,東京都,60\nK,秋田県,40\n"},
        {"matches": "type,matches,\n,H,K\nA,20,10\n"},
        {"matches": "type,program,\n,H,K\nA,20,10\n"},
    ],
)
def test_a_header_may_take_two_rows(tables, given):
    assert counts_of(rm.read_market(tables(**given))) == CLEAN


def test_bounds_may_stand_under_a_common_heading(tables):
    path = tables(quotas="region,Quota,\n,min,max\n東京都,－,25\n秋田県,12,―\n")
    assert rm.read_quotas(path) == rm.Quotas({"秋田県": 12}, {"東京都": 25})


NOTES = [
    "（注）定員は4月時点",
    "注1）定員は4月時点\n注2）同上",
    "注1）,定員は4月時点",
    "出所：厚生労働省",
    "Note 1: provisional",
    "Quelle: Statistisches Bundesamt, 2023",
    "Source : DREES, enquête annuelle",
    "1) Vorläufige Zahlen",
    "자료: 보건복지부",
    "数据来源：国家卫生健康委员会",
    "(a) Dados provisórios\nsujeitos a revisão",
    "Fonte - Ministério da Saúde",
    "令和5年10月1日現在の数",
    "\nStand Oktober 2023",
]


@pytest.mark.parametrize("note", NOTES)
@pytest.mark.parametrize("name", ["applicants", "programs", "matches"])
def test_notes_below_a_table_are_skipped(tables, name, note):
    with pytest.warns(rm.RegmatchWarning, match="as notes"):
        assert counts_of(rm.read_market(tables(**{name: MARKET[name] + note}))) == CLEAN


@pytest.mark.parametrize("note", NOTES)
def test_a_note_is_no_applicant_and_no_region(tables, note):
    path = tables(
        applicant_lists="applicant,1,2\na,H,K\nSmith Jr.\n" + note, quotas="region,cap\n東京都,5\n" + note
    )
    with pytest.warns(rm.RegmatchWarning):
        assert rm.read_rank_lists(path)[0] == {"a": ["H", "K"], "Smith Jr.": []}
        assert rm.read_quotas(path) == rm.Quotas(caps={"東京都": 5})


def test_entries_that_look_like_notes_or_totals_stay(tables):
    path = tables(
        applicants="type,applicants\nうちだ大学,100\nGroup B: rural,2000\n",
        matches="type,H,K\nうちだ大学,20,10\nGroup B: rural,3,4\n",
        quotas="region,floor,cap,group_regions\n総数,,40,東京都|秋田県\nGroup 1: east,,,東京都\n",
    )
    assert len(rm.read_market(path).types) == len(rm.read_quotas(path).groups) == 2


def test_regions_that_differ_in_accents_or_hyphens_are_pointed_out(tables):
    with pytest.warns(rm.RegmatchWarning, match="If they are one, spell them alike"):
        rm.read_market(tables(programs="program,region,seats\nH,Île-de-France,60\nK,Ile de France,40\n"))


def test_captions_repeated_headers_and_parts_are_skipped(tables):
    programs = (
        "program,region,seats\n【国立】\nH,東京都,60\nうち女性,,20\nprogram,region,seats\nK,秋田県,40\n"
    )
    with pytest.warns(rm.RegmatchWarning) as caught:
        assert counts_of(rm.read_market(tables(programs=programs))) == CLEAN
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"programs": "program,region,seats\nH,〃,60\nK,秋田県,40\n"}, "row 2: .*nothing above it"),
        ({"programs": "program,region,seats\nH,東京都,60\nK,―,40\n"}, "row 3: .*no letter or digit"),
        ({"programs": "program,region,seats\nH,東京都,60\nK,東京都※,40\n"}, "row 3: .*but '東京都' in row 2"),
        ({"programs": "program,region,seats\nH,東京都,60\nJ,東京都,5\nK,,40\n"}, "row 4: region is empty"),
        ({"programs": "program,region,seats\nH,東京都,60\nJ,東京都,5\nK\n"}, "row 4: region is empty"),
        ({"programs": "program,region,seats,\n,,男,女\nH,東京都,40,20\nK,秋田県,30,10\n"}, "split into '男'"),
        ({"programs": "program,region,seats,\n,,2022,2023\nH,東京都,55,60\nK,秋田県,30,40\n"}, "split into"),
        (
            {"programs": [HEAD, ["H", "東京都", 40, 20], ["K", "秋田県", 30, 10], "C1:D1"]},
            "merged over several",
        ),
        (
            {"programs": "program,region,seats\n病院,県,定員\nH,東京都,60\nK,秋田県,40\n"},
            "second row of headings",
        ),
        (
            {"programs": "program,region,seats\nH,東京都,60\nH,秋田県,40\n"},
            r"tell them apart.*'H \(秋田県\)'",
        ),
        ({"programs": "program,region,seats,a,b\n,,男,女,計\nH,東京都,40,20,60\n"}, "stands above '男'"),
        ({"matches": [["type", "H", "K"], ["A", 30], "B2:C2"]}, "row 2: .*'K' is '#merged"),
        ({"matches": "type,program,count\nA,H,20\nA,K,10\n"}, "no column 'matches'"),
        ({"matches": "type,program,sex,n\nA,H,m,12\nA,H,f,8\nA,K,f,10\n"}, "no column 'matches'"),
        ({"matches": "type,program,year\nA,H,2022\nA,H,2023\n"}, "has the years"),
        ({"matches": "type,program,matches\nA,H,1\nA,H,2\n"}, "duplicate of row 2"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tables, given, message):
    with pytest.raises(rm.InputError, match=message):
        rm.read_market(tables(**given))


@pytest.mark.parametrize(
    "matches",
    [
        "type,program\n" + "A,H\n" * 20 + "A,K\n" * 10,
        "type,program,matches\n" + "A,H,1\nA,K,1\nA,H,1\nA,K,0\n" * 10,
        "id,type,program,age\n"
        + "".join(f"{7 * n},A,{name},25\n" for n, name in enumerate(["H", "H", "K", "NA", ""] * 10)),
    ],
)
def test_one_row_for_each_person_is_counted(tables, matches):
    with pytest.warns(rm.RegmatchWarning, match="one row for each person"):
        assert counts_of(rm.read_market(tables(matches=matches, applicants="type\n" + "A\n" * 100))) == CLEAN


@pytest.mark.parametrize("none", ["－", "—", "ー", "NA", "…"])
def test_a_mark_for_none_is_no_bound_and_no_group(tables, none):
    path = tables(quotas=f"region,floor,cap,group_regions,only_types\n東京都,{none},25,{none},{none}\n")
    with warnings.catch_warnings(action="ignore"):
        assert rm.read_quotas(path) == rm.Quotas(caps={"東京都": 25})


def test_a_type_may_still_be_named_na(tables):
    path = tables(applicants="type,applicants\nNA,100\n", quotas="region,cap,only_types\n東京都,25,NA\n")
    with pytest.warns(rm.RegmatchWarning, match="read as the type of that name"):
        assert list(rm.read_quotas(path).types["東京都"]) == ["NA"]


def test_na_among_matches_is_zero_with_a_warning(tables):
    with pytest.warns(rm.RegmatchWarning, match="NA, which was read as 0"):
        assert counts_of(rm.read_market(tables(matches="type,H,K\nA,20,NA\n")))[3] == [[20, 0]]


# ---- A clean market, dressed for print at random.


TOTALS = [
    "合計",
    "総数",
    "全　国",
    "Insgesamt",
    "Ensemble",
    "总计",
    "합계",
    "Total geral",
    "Bundesgebiet",
    "Σύνολο",
]
SUBTOTALS = ["{}計", "Summe {}", "Sous-total {}", "{} 소계", "Land {}", "Zwischenergebnis"]


def with_totals(rng, rows, labels, grand, sub, cut):
    """`rows` with their grand total and the subtotals of two groups, each above or below."""

    def total(name, parts):
        return [name, *[""] * (labels - 1), *(sum(column) for column in list(zip(*parts))[labels:])]

    groups = [rows[:cut], rows[cut:]]
    if sub:
        word, above = sub
        groups = [
            [total(word.format(n), part), *part] if above else [*part, total(word.format(n), part)]
            for n, part in zip("XY", groups)
        ]
    body = [*groups[0], *groups[1]]
    return (
        body
        if not grand
        else [total(grand, rows), *body]
        if rng.random() < 0.5
        else [*body, total(grand, rows)]
    )


def printed(rng, header, rows, split):
    """As CSV text, perhaps with a title, notes, dashes, and its last column split by sex."""
    if split and rng.random() < 0.4:
        order = rng.choice([slice(None), slice(None, None, -1)])
        names = rng.choice([["男", "女", "計"], ["Hommes", "Femmes", "Les deux"]])[order]
        rows = [[*row[:-1], *[row[-1] // 3, row[-1] - row[-1] // 3, row[-1]][order]] for row in rows]
        header, rows = [*header, "", ""], [[*[""] * (len(header) - 1), *names], *rows]
    dash, text = rng.choice([0, "-", "－"]), io.StringIO()
    rows = [header, *([dash if cell == 0 else cell for cell in row] for row in rows)]
    notes = [[line] for line in rng.choice(NOTES).split("\n")] * rng.randint(0, 1)
    csv.writer(text, delimiter=rng.choice(",;\t")).writerows(
        [["Table 3"], []] * rng.randint(0, 1) + rows + notes
    )
    return text.getvalue()


def dressed_market(rng):
    types, names = (list(letters[: rng.randint(4, 6)]) for letters in ("ABCDEF", "HKLMNP"))
    matches = [
        [rng.randint(int(i == j % len(types)), 30) for j in range(len(names))] for i in range(len(types))
    ]
    applicants = {name: sum(row) + rng.randint(1, 40) for name, row in zip(types, matches)}
    seats = [sum(column) + rng.randint(1, 40) for column in zip(*matches)]
    regions = dict(zip(names, sorted(rng.choices(["東京都", "秋田県", "Bayern"], k=len(names)))))
    shown = list(regions.values())
    for at, name in enumerate(names[1:], start=1):
        same = ["〃", "同上", "idem"] if regions[name] == regions[names[at - 1]] else []
        shown[at] = rng.choice([regions[name], " ".join(regions[name]), *same])

    def totals():
        return (
            rng.choice([None, rng.choice(TOTALS)]),
            rng.choice([None, (rng.choice(SUBTOTALS), rng.random() < 0.5)]),
            2,
        )

    by_type = totals()
    wide = with_totals(
        rng, [[name, *row] for name, row in zip(types, matches)], 1, *rng.choice([by_type, totals()])
    )
    long = [[row[0], name, count] for row in wide for name, count in zip(names, row[1:])]
    programs = with_totals(rng, [list(row) for row in zip(names, shown, seats)], 2, *totals())
    given = {
        "applicants": printed(
            rng,
            ["type", "applicants"],
            with_totals(rng, list(map(list, applicants.items())), 1, *by_type),
            True,
        ),
        "programs": printed(rng, HEAD, programs, True),
        "matches": rng.choice(
            [
                printed(rng, ["type", *names], wide, False),
                printed(rng, ["type", "program", "matches"], long, True),
            ]
        ),
    }
    return given, (applicants, regions, seats, matches)


def test_a_table_dressed_for_print_is_read_right_or_announced(tables):
    read = 0
    for seed in range(80):
        given, clean = dressed_market(random.Random(seed))
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                market = rm.read_market(tables(**given))
        except rm.InputError:
            continue
        assert {*clean[0], *clean[1]} <= {*market.types, *market.programs}, (seed, given)
        right = counts_of(market) == clean
        assert right or any("was read as an entry" in str(one.message) for one in caught), (seed, given)
        read += right
    assert read > 75


@pytest.mark.parametrize("name", ["St. Mary: East", "(A) Clinic", "Smith - Jones", "Class 2019", "Idem"])
@pytest.mark.parametrize("choice", ["H", ""])
def test_a_last_rank_list_is_kept_whatever_its_owner_is_called(tables, name, choice):
    path = tables(
        programs="program,seats\nH,2\n",
        applicant_lists=f"applicant,choice 1\na,H\n{name},{choice}\n",
        program_lists=f"program,choice 1,choice 2\nH,{name},a\n",
    )
    assert rm.read_rank_lists(path)[:2] == ({"a": ["H"], name: list(choice)}, {"H": [name, "a"]})
    path = tables(
        programs=f"program,seats\nH,2\n{name},1\n",
        applicant_lists=f"applicant,choice 1,choice 2\na,{name},H\n",
        program_lists=f"program,choice 1\nH,a\n{name},a\n",
    )
    assert rm.read_rank_lists(path)[:2] == ({"a": [name, "H"]}, {"H": ["a"], name: ["a"]})


def test_idem_may_name_a_program(tables):
    path = tables(**{name: text.replace("K", "Idem") for name, text in MARKET.items()})
    assert counts_of(rm.read_market(path))[1:] == ({"H": "東京都", "Idem": "秋田県"}, [60, 40], [[20, 10]])


def test_a_mark_for_the_cell_beside_is_no_region(tables):
    with pytest.raises(rm.InputError, match="Write the name out"):
        rm.read_market(tables(programs="program,region,seats\nH,東京都,60\nK,同左,40\n"))


def test_a_group_quota_may_be_called_total(tables):
    quotas = rm.read_quotas(tables(quotas="region,floor,group_regions\nTotal,35,東京都|秋田県\n"))
    assert dict(quotas.floors) == {"Total": 35}
