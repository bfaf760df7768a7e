"""The comparison's tables as text, laid out as the paper's are."""

import numpy as np
import pandas as pd

from regmatch_lib.model._summary import SYNTHETIC, number

POLICY_NAMES = {"AC": "artificial caps", "NC": "no caps", "OS": "optimal subsidy", "FDA": "flexible DA"}
_DESIGN = {"artificial caps": {"AC"}, "floors": {"AC", "OS", "FDA"}, "subsidies": {"OS"}}
_LOW, _HIGH = " (low)", " (high)"


def figure(value: float) -> str:
    """Large sums keep one decimal, because policies can differ by little more."""
    if np.isnan(value):
        return ""
    return f"{value:,.1f}".removesuffix(".0") if 100 <= abs(value) < 1e7 else number(value)


def span(low: float, high: float) -> str:
    ends = figure(low), figure(high)
    return ends[0] if ends[0] == ends[1] else f"[{ends[0]}, {ends[1]}]"


def with_spans(table: pd.DataFrame, margins: pd.DataFrame | None = None) -> pd.DataFrame:
    """Join each pair of low and high rows into a range, and write any `margins` after a ±."""
    rows = {}
    for name in table.index[~table.index.str.endswith(_HIGH)]:
        ends = [name, name.replace(_LOW, _HIGH)]
        cells = [span(low, high) for low, high in table.loc[ends].to_numpy().T]
        if margins is not None:
            widest = margins.loc[ends].max()
            cells = [f"{cell} ± {_rough(by)}" if by > 0 else cell for cell, by in zip(cells, widest)]
        rows[name.removesuffix(_LOW)] = cells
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


def _rough(margin: float) -> str:
    return f"{margin:,.0f}" if margin >= 10 else f"{margin:.2g}"
