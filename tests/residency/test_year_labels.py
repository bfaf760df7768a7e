import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.places import check_years, parse_year

SPELLINGS = {
    2018: [
        *(
            2018,
            2018.0,
            np.int64(2018),
            pd.Period("2018"),
            "2018.0",
            "2,018",
            "２０１８",
            "2018年度",
            "2018 г.",
        ),
        *("平成30年度", "平成３０年", "平成三十年度", "㍻30", "H30", "h.30", "Heisei 30", "平成30(2018)年度"),
        *("FY2018", "FY 18", "2018/19", "2018–2019", "AY 2018-19", "WS 2018/19", "2018학년도", "民國107年"),
        "二〇一八年",
    ],
    2019: ["令和元年", "令和元年度", "R1", "R01", "H31", "平成31年度・令和元年度"],
    1999: ["1999/00", "平成十一年"],
    3: [3, "3"],
}


@pytest.mark.parametrize("year", SPELLINGS)
def test_a_year_is_read_however_it_is_written(year):
    assert {text: parse_year(text) for text in SPELLINGS[year]} == dict.fromkeys(SPELLINGS[year], year)


@pytest.mark.parametrize(
    "text", [None, np.nan, True, "", 2018.5, 201819, "2018/20", "2018-04-01", "2018 Q1", "H30 (2019)", "last"]
)
def test_what_is_not_one_year_is_not_read(text):
    assert parse_year(text) is None


@pytest.mark.parametrize("years", [(29, 30, 1), (98, 99, 0), (2017, 2018, 1), (63, 64, 1, 2)])
def test_years_of_two_calendars_are_refused(years):
    with pytest.raises(rm.InputError, match="different starts"):
        check_years(years)


@pytest.mark.parametrize("years", [(2018, 2562), (1819, 1920), (1, 27, 28)])
def test_other_leaps_are_doubted(years):
    with pytest.warns(rm.RegmatchWarning, match="different starts"):
        check_years(years)
