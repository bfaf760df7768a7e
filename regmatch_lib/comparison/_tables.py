"""The comparison's tables as text, and the published ones to set beside them."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from regmatch_lib._core.provenance import SYNTHETIC
from regmatch_lib._core.summary import number
from regmatch_lib._core.words import PLAIN_POLICIES
from regmatch_lib.comparison._money import YEN

# ---- Numbers, ranges and margins as text, laid out as the paper's tables are.


POLICY_NAMES = {label: PLAIN_POLICIES[label] for label in ("AC", "NC", "OS", "FDA")}
_DESIGN = {"artificial caps": {"AC"}, "floors": {"AC", "OS", "FDA"}, "subsidies": {"OS"}}
_LOW, _HIGH = " (low)", " (high)"
_EACH = "subsidy per match"
_ROUNDING = 1e-12


def figure(value: float) -> str:
    """Large sums keep one decimal, because policies can differ by little more."""
    if np.isnan(value):
        return ""
    return f"{value:,.1f}".removesuffix(".0") if 100 <= abs(value) < 1e7 else number(value)


def span(low: float, high: float) -> str:
    ends = figure(low), figure(high)
    return ends[0] if ends[0] == ends[1] else f"{ends[0]} to {ends[1]}"


def estimate(low: float, high: float, margin: float) -> str:
    """A mean and its margin, or a range widened by it, with decimals for two digits of the margin."""
    decimals = int(np.clip(1 - np.floor(np.log10(margin)), 0, 12))
    first, last, by = (f"{value:z,.{decimals}f}" for value in (low, high, margin))
    if first == last:
        return f"{first} ± {by}"
    # Two rates of money and the luck of the draws make one range, since a range with a ± is hard to read.
    return f"{low - margin:z,.{decimals}f} to {high + margin:z,.{decimals}f}"


def with_spans(table: pd.DataFrame, margins: pd.DataFrame | None = None) -> pd.DataFrame:
    """Join each pair of low and high rows into a range, and write any `margins` after a ±."""
    rows = {}
    for name in table.index[~table.index.str.endswith(_HIGH)]:
        ends = [name, name.replace(_LOW, _HIGH)]
        widest = np.zeros(table.shape[1]) if margins is None else margins.loc[ends].max()
        rows[name.removesuffix(_LOW)] = [
            estimate(low, high, by) if by > _ROUNDING * abs(high) else span(low, high)
            for (low, high), by in zip(table.loc[ends].to_numpy().T, widest)
        ]
    return pd.DataFrame.from_dict(rows, "index", columns=table.columns)


def written(
    table: pd.DataFrame, margins: pd.DataFrame | None = None, caps_today: bool = False
) -> pd.DataFrame:
    """A table of policies, under the rows that say what each policy is."""
    policies = list(table.columns)
    design = {row: ["yes" if name in using else "no" for name in policies] for row, using in _DESIGN.items()}
    if "FDA" in policies:
        design = {"algorithm": ["FDA" if name == "FDA" else "DA" for name in policies]} | design
    head = pd.DataFrame.from_dict(design, "index", columns=policies)
    if caps_today:  # that rule seeks no floor
        head.loc["floors", "FDA"] = "no"
    return pd.concat([head, with_spans(table, margins)]).rename_axis(columns=table.columns.name)


def displayed(text: pd.DataFrame, table: pd.DataFrame | None = None, unit: str = "") -> pd.DataFrame:
    """Text with plain names in place of the released labels, and one match's subsidy in whole yen."""
    if table is not None and unit == YEN:
        each = (1e6 * table.loc[[_EACH + _LOW, _EACH + _HIGH]]).round(-2)
        text = text.copy()
        text.loc[_EACH] = with_spans(each).loc[_EACH]
        text = text.rename(index={_EACH: f"{_EACH} (yen a month)"})
    rows = {
        name: name.replace(" AC", " seat cuts").replace("artificial caps", "seat cuts") for name in text.index
    }
    return text.rename(index=rows, columns=POLICY_NAMES)


def beside(ours: pd.DataFrame, published: pd.DataFrame, synthetic: bool, *details: str) -> pd.DataFrame:
    """Two tables of text side by side, each under its source and its entry in `details`."""
    sources = [SYNTHETIC if synthetic else "these data", "published, from other data"]
    headings = [f"{source} ({detail})" for source, detail in zip(sources, details)] or sources
    tables = ours, published.reindex(ours.index)
    return pd.concat(dict(zip(headings, tables)), axis=1).rename_axis(columns=[None, None]).fillna("")


def legend(policies: pd.Index) -> str:
    return (
        "In the paper and in .table: "
        + ", ".join(f"{POLICY_NAMES[name]} is {name}" for name in policies)
        + "."
    )


# ---- The published results for the real JRMP, whose data are not public. No calculation uses them.
#
# From Tables 8 to 11 and 18 of Ikegami, Iwasaki, Matsushita and Okumura, "Evaluating the Efficiency of
# Regulation in Matching Markets with Distributional Disparities". Money is in million yen a month.


_WELFARE_ROWS = [
    "match rate",
    "applicants' welfare",
    "programs' welfare",
    "revenue (low)",
    "revenue (high)",
    "total welfare (low)",
    "total welfare (high)",
]
_AGGREGATE_ROWS = [
    *_WELFARE_ROWS,
    "regions subsidised",
    "subsidy per match (low)",
    "subsidy per match (high)",
    "floors missed",
]
_INDIVIDUAL_ROWS = [
    *_WELFARE_ROWS,
    "floors missed",
    "matches short of floors",
    "urban matches",
    "rural matches",
    "urban programs' welfare",
    "rural programs' welfare",
    "cut in non-rural caps (%)",
]

# The paper prints the subsidy per match as one negative tax.
_AGGREGATE: dict[Hashable, dict[str, list[float]]] = {
    2017: {
        "AC": [0.868, 32795.8, 29586.6, 0, 0, 62382.3, 62382.3, 0, 0, 0, 0],
        "NC": [0.912, 33441.7, 31578.1, 0, 0, 65019.8, 65019.8, 0, 0, 0, 3],
        "OS": [0.912, 33444.5, 31579.4, -10.5, -7.4, 65013.3, 65016.5, 3, 0.040, 0.040, 0],
    },
    2018: {
        "AC": [0.844, 33928.3, 30390.4, 0, 0, 64318.7, 64318.7, 0, 0, 0, 0],
        "NC": [0.895, 34272.6, 33700.2, 0, 0, 67972.8, 67972.8, 0, 0, 0, 5],
        "OS": [0.896, 34277.1, 33703.4, -18.9, -13.3, 67961.6, 67967.1, 5, 0.038, 0.038, 0],
    },
    2019: {
        "AC": [0.869, 33244.7, 30406.1, 0, 0, 63650.8, 63650.8, 0, 0, 0, 0],
        "NC": [0.912, 33752.2, 32648.8, 0, 0, 66401.0, 66401.0, 0, 0, 0, 2],
        "OS": [0.912, 33755.5, 32649.1, -9.4, -6.6, 66395.2, 66398.0, 2, 0.042, 0.042, 0],
    },
}
_INDIVIDUAL = {
    "AC": [0.762, 35850.2, 29748.7, 0, 0, 65598.9, 65598.9, 0, 0, 3103, 1071, 6143.2, 2281.8, None],
    "NC": [0.810, 37176.3, 29174.1, 0, 0, 66350.5, 66350.5, 4, 15, 3196, 1170, 5758.4, 2227.0, None],
    "OS": [0.810, 37192.4, 29176.6, -17.0, -12.0, 66352.1, 66357.1, 3, 12, 3192, 1175, 5753.2, 2243.8, None],
    "FDA": [0.771, 35979.4, 29643.0, 0, 0, 65622.4, 65622.4, 0, 0, 3016, 1209, 5954.1, 2447.8, 30],
}
# For each change of policy and covariate, one mark for each outcome, in the order of the paper's columns.
_PATTERNS = {
    "hospitals": {
        ("NC vs AC", "urban_hospital"): "<*** <*** >*** <***",
        ("OS vs NC", "urban_hospital"): ">*** >** <*** >***",
    },
    "schools": {
        ("NC vs AC", "public_school"): "< < <",
        ("NC vs AC", "t_score"): "< < <",
        ("OS vs NC", "public_school"): "> < <",
        ("OS vs NC", "t_score"): ">* < >",
    },
}
PATTERN_OUTCOMES = {
    "hospitals": ["public share", "mean T-score", "mean distance (km)", "vacancy rate"],
    "schools": ["urban share", "mean distance (km)", "unmatched rate"],
}
MAIN_YEAR = 2017
YEARS = tuple(_AGGREGATE)


def published_aggregate(year: Hashable) -> pd.DataFrame:
    return pd.DataFrame(_AGGREGATE[year], _AGGREGATE_ROWS, dtype=float)


def published_individual() -> pd.DataFrame:
    return pd.DataFrame(_INDIVIDUAL, _INDIVIDUAL_ROWS, dtype=float)


def published_patterns(side: str) -> pd.DataFrame:
    rows = _PATTERNS[side]
    index = pd.MultiIndex.from_tuples(list(rows), names=["change", "covariate"])
    return pd.DataFrame([marks.split() for marks in rows.values()], index, PATTERN_OUTCOMES[side])
