"""The comparison's tables as text, laid out as the paper's are."""

import numpy as np
import pandas as pd

from regmatch_lib.model._summary import SYNTHETIC, number

POLICY_NAMES = {"AC": "artificial caps", "NC": "no caps", "OS": "optimal subsidy", "FDA": "flexible DA"}
_DESIGN = {"artificial caps": {"AC"}, "floors": {"AC", "OS", "FDA"}, "subsidies": {"OS"}}
_LOW, _HIGH = " (low)", " (high)"
_ROUNDING = 1e-12


def figure(value: float) -> str:
    """Large sums keep one decimal, because policies can differ by little more."""
    if np.isnan(value):
        return ""
    return f"{value:,.1f}".removesuffix(".0") if 100 <= abs(value) < 1e7 else number(value)


def span(low: float, high: float) -> str:
    ends = figure(low), figure(high)
    return ends[0] if ends[0] == ends[1] else f"[{ends[0]}, {ends[1]}]"


def estimate(low: float, high: float, margin: float) -> str:
    """A range and its margin, with no more decimals than two digits of the margin need."""
    decimals = int(np.clip(1 - np.floor(np.log10(margin)), 0, 12))
    first, last, by = (f"{value:z,.{decimals}f}" for value in (low, high, margin))
    return f"{first} ± {by}" if first == last else f"[{first}, {last}] ± {by}"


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


def written(table: pd.DataFrame, margins: pd.DataFrame | None = None) -> pd.DataFrame:
    """A table of policies, under the rows that say what each policy is."""
    policies = list(table.columns)
    design = {row: ["yes" if name in using else "no" for name in policies] for row, using in _DESIGN.items()}
    if "FDA" in policies:
        design = {"algorithm": ["FDA" if name == "FDA" else "DA" for name in policies]} | design
    head = pd.DataFrame.from_dict(design, "index", columns=policies)
    return pd.concat([head, with_spans(table, margins)]).rename_axis(columns=table.columns.name)


def beside(ours: pd.DataFrame, published: pd.DataFrame, synthetic: bool, *details: str) -> pd.DataFrame:
    """Two tables of text side by side, each under its source and its entry in `details`."""
    sources = [SYNTHETIC if synthetic else "these data", "published, from other data"]
    headings = [f"{source} ({detail})" for source, detail in zip(sources, details)] or sources
    tables = ours, published.reindex(ours.index)
    return pd.concat(dict(zip(headings, tables)), axis=1).rename_axis(columns=[None, None]).fillna("")


def legend(policies: pd.Index) -> str:
    return "; ".join(f"{name}: {POLICY_NAMES[name]}" for name in policies) + "."
