"""Every remedy that a command names is one that it takes."""

import re
from pathlib import Path

import pytest

import regmatch_lib as rm
from regmatch_lib.cli import _parser, _report, main
from regmatch_lib.cli._messages import in_command_terms

PROGRAMS = "program,region,seats,first_choices,listed,matches\na,city,30,45,55,30\nb,hills,30,10,30,14\n"
COUNTS = {"programs": PROGRAMS, "applicants": "type,region,applicants\nu,city,35\nv,hills,25\n"}
MARKET = {"programs": "program,region,seats\na,city,3\nb,hills,3\n", "applicants": "type,applicants\nu,4\n"}
NO_LISTS = "program,region,seats,matches\na,city,30,30\nb,hills,30,14\n"
IN_FILES = {"true_seats", "first_choices", "result_type_taxes"}
# The tables, the options, and the remedy that the message must then name.
CASES = [
    (COUNTS | {"programs": PROGRAMS.replace("seats", "room")}, "", '--columns "seats=capacity"'),
    (COUNTS | {"programs": PROGRAMS.replace("listed", "other")}, "", "set --list-length"),
    (COUNTS, "--home-share 0.01", "give --distance-effect"),
    (COUNTS, "--home-share 0.7 --distance-effect -1", "either --home-share"),
    (COUNTS, "--distance-effect 1", "--distance-effect is 1"),
    (COUNTS, "--list-length 9", "--list-length is 9"),
    (COUNTS, "--later-in-region 60", "--later-in-region is 60"),
    (COUNTS, "--matched-by-choice 90 9 9 9", "--matched-by-choice adds up"),
    (COUNTS, "--urban-rise 10", "--urban-rise is 10"),
    (COUNTS, "--urban-rise paper", "Set --urban-rise"),
    (COUNTS, "--drop-out 8", "--drop-out is 8"),
    (COUNTS | {"programs": NO_LISTS}, "--second-round 1", "--second-round needs first choices"),
    (COUNTS | {"programs": NO_LISTS.replace("matches", "other")}, "", "Add them."),
    (COUNTS | {"programs": NO_LISTS, "totals": "applicants\n44\n"}, "", "a totals table"),
    ({"programs": NO_LISTS, "applicants": COUNTS["applicants"] + "w,moon,5\n"}, "", "region column"),
    (MARKET | {"surplus": "type,program,surplus\nu,a,1\n"}, "", "set --missing forbidden"),
    (MARKET | {"matches": "type,a,b\nu,3,1\n"}, "", "Set --pseudo-count"),
    (MARKET | {"surplus": "type;a;b\nu;1.234;1\n"}, "", '--decimal ","'),
]


def write(tables):
    Path("my_data").mkdir()
    for name, text in tables.items():
        Path("my_data", f"{name}.csv").write_text(text)


@pytest.mark.parametrize(("tables", "words", "remedy"), CASES, ids=[case[2] for case in CASES])
def test_solve_names_only_its_own_options(tables, words, remedy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(tables)
    quick = [] if tables["programs"] is MARKET["programs"] else ["--replications", "2"]
    main(["solve", "my_data", *words.split(), *quick])
    said = "".join(capsys.readouterr())
    assert remedy in said
    options = _parser()._subparsers._group_actions[0].choices["solve"]._option_string_actions
    assert set(re.findall(r"--[a-z-]+", said)) <= set(options)
    assert set(re.findall(r"[a-z]+_[a-z_]+", said)) <= {*IN_FILES, "my_data"}
    assert not re.search(r"\w=['{TF]|\w\(\)| \.[a-z]", said)


def test_report_names_its_notebooks_parameters(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(CASES[0][0])

    def in_this_process(notebook, parameters):
        rm.read_published_counts(parameters["data_path"], guess=parameters["guess"])

    monkeypatch.setattr(_report, "_execute", in_this_process)
    assert main(["report", "my_data", "--no-guess"]) == 1
    assert "-p columns \"{'seats': 'capacity'}\"" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("message", "told"),
    [
        ("It skips a row. To keep it, set guess=False.", "It skips a row. To keep it, set -p guess False."),
        (
            "It misfits. Add covariates, or give unseen_quality=True to it. See fit().",
            "It misfits. Add covariates.",
        ),
        ("It is far. Use optimal_taxes, or ease the floors.", "It is far. Or ease the floors."),
        ("No fit for mechanism='da'. Leave first_step out.", "No fit for -p mechanism da."),
        ("Bad row. See 'optimal_taxes' in a/home_share.csv. Save it as .csv.", None),
        (
            "Put ' first, or set guess=False. See the types' rows.",
            "Put ' first, or set -p guess False. See the types' rows.",
        ),
        ("Bad seats. Add a true_seats column.", None),
    ],
)
def test_python_is_left_out_and_the_users_names_stay(message, told):
    assert in_command_terms(message, "report", ["guess", "mechanism", "home_share"]) == (told or message)
