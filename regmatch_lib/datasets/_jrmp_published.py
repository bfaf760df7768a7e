"""The published descriptive figures that the synthetic JRMP is calibrated to.

From Tables 1 and 2 of Ikegami, Iwasaki, Matsushita and Okumura, "Evaluating the Efficiency of Regulation
in Matching Markets with Distributional Disparities".
"""

from typing import NamedTuple

import pandas as pd

from regmatch_lib.estimation._describe import (
    STATISTICS,
    residency_characteristics,
    residency_totals,
    totals_column,
)
from regmatch_lib.estimation._residency import ResidencyData
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._summary import SYNTHETIC


class YearTotals(NamedTuple):
    schools: int
    students: int
    hospitals: int
    seats: int
    matches: int


TOTALS = {
    2017: YearTotals(78, 9830, 1025, 11716, 8530),
    2018: YearTotals(78, 9916, 1025, 11468, 8369),
    2019: YearTotals(78, 9932, 1022, 11730, 8634),
}

# Count, mean, standard deviation, least and most. Salaries are in million yen a month.
CHARACTERISTICS = {
    ("T-score", "private"): (27, 64.96, 2.17, 62, 72),
    ("T-score", "public"): (51, 66.38, 2.66, 63, 74),
    ("beds", "rural"): (684, 417.99, 155.92, 36, 1195),
    ("beds", "urban"): (348, 472.48, 217.84, 38, 1379),
    ("beds", "non-university"): (911, 411.08, 147.73, 36, 1097),
    ("beds", "university"): (121, 626.74, 272.77, 295, 1379),
    ("salary", "all"): (1032, 0.3864, 0.0995, 0.1800, 0.8550),
    ("salary", "rural"): (684, 0.4079, 0.0984, 0.1800, 0.8550),
    ("salary", "urban"): (348, 0.3452, 0.0875, 0.1900, 0.6847),
    ("salary", "non-university"): (911, 0.3986, 0.0978, 0.2225, 0.8550),
    ("salary", "university"): (121, 0.2976, 0.0566, 0.1800, 0.4720),
}


def beside_published(data: ResidencyData, table: int) -> pd.DataFrame:
    """Table 1 or 2 of `data`, each column beside the one that Ikegami et al. publish for the real JRMP.

    The published rates are worked out again from the published counts, so a few differ from those
    printed: the paper divides its unmatched rates for 2018 and 2019 by the matched students, not by all,
    and misprints 2018's 1,552 excess seats as 1,551 and 2017's excess rate of 16.10% as 16.01%.
    """
    if table == 1:
        ours = residency_totals(data)
        published = pd.DataFrame({year: totals_column(*counts) for year, counts in TOTALS.items()})
    elif table == 2:
        ours = residency_characteristics(data)
        index = pd.MultiIndex.from_tuples(list(CHARACTERISTICS), names=ours.index.names)
        published = pd.DataFrame(list(CHARACTERISTICS.values()), index, STATISTICS)
    else:
        raise InputError(f"table is {table!r}, but must be 1 (totals) or 2 (schools and hospitals).")
    sources = {SYNTHETIC if data.synthetic else "these data": ours, "published": published}
    columns = {
        (column, name): source[column]
        for column in ours.columns.union(published.columns, sort=None if table == 1 else False)
        for name, source in sources.items()
        if column in source
    }
    return pd.DataFrame(columns).reindex(published.index)
