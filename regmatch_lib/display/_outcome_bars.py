"""The table from `compare` as bars."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib.display._bars import shortened
from regmatch_lib.display._style import axes, plain, policy_colour, styled
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import unknown_label
from regmatch_lib.model._summary import SYNTHETIC, counted, number, titled

_LABELS = {
    "match_rate": "share of applicants matched",
    "applicant_welfare": "applicants' welfare (surplus)",
    "program_welfare": "programs' welfare (surplus)",
    "revenue": "taxes less subsidies (surplus)",
    "welfare": "social welfare (surplus)",
    "loss": "welfare lost (surplus)",
    "shortfall": "shortfall on the floors (matches)",
    "agent_welfare": "both sides' welfare (surplus)",
    "capped_matches": "matches in capped regions",
    "floored_matches": "matches in regions with floors",
    "capped_tax": "mean tax in capped regions (surplus)",
    "floored_tax": "mean tax under floors (surplus)",
    "floors": "total of the floors (matches)",
    "subsidy_bill": "subsidy bill (surplus)",
    "marginal_loss": "loss per extra match (surplus)",
}


def require_table(name: str, table: pd.DataFrame, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise InputError(f"{name} must be the table that {source} returns.")


def axis_label(column: str) -> str:
    return _LABELS.get(column, plain(column).replace("_", " "))


def is_synthetic(table: pd.DataFrame) -> bool:
    return SYNTHETIC in str(table.columns.name)


@styled()
def plot_comparison(table: pd.DataFrame, column: str = "loss", *, ax: Axes | None = None) -> Axes:
    """A `column` of the table from `compare` as one bar a policy, hatched if it misses a quota."""
    require_table("table", table, "floors_missed", "compare")
    if column not in table:
        raise unknown_label("column", "column", column, table.columns)
    ax = axes(ax, size=(7.5, 1.4 + 0.5 * len(table)))
    values = table[column].to_numpy(float)
    colours = [policy_colour(name, place) for place, name in enumerate(table.index)]
    bars = ax.barh(range(len(table)), np.where(np.isfinite(values), values, 0.0), 0.7, color=colours)
    names = []
    for bar, (name, row) in zip(bars, table.iterrows()):
        fault = _fault(row)
        names.append(plain(shortened(name, 32)) + (f"\n({fault})" if fault else ""))
        if fault:
            bar.set(hatch="//", edgecolor="white", linewidth=0)
    known = np.isfinite(values)
    for place, value in zip(np.flatnonzero(known), values[known]):
        text = f"{value:.1%}" if column == "match_rate" else number(value)
        ax.annotate(
            text, (max(value, 0), place), (4, 0), textcoords="offset points", va="center", fontsize=11
        )
    low, high = values[known].min(initial=0.0), values[known].max(initial=0.0)
    span = (high - low) or 1.0
    ax.set(xlim=(1.03 * low, high + 0.2 * span), ylim=(len(table) - 0.5, -0.5))
    ax.set(xlabel=axis_label(column), title=titled("Policies compared", is_synthetic(table)))
    ax.set_yticks(range(len(table)), names)
    ax.axvline(0, color="black", linewidth=0.8)
    return ax


def _fault(row: pd.Series) -> str:
    """Which quotas a policy misses. A sweep leaves its row empty if it cannot meet them."""
    if pd.isna(row["floors_missed"]):
        return "cannot meet the quotas"
    counts = {"floor": int(row["floors_missed"]), "cap": int(row.get("caps_exceeded", 0))}
    missed = [counted(count, kind) for kind, count in counts.items() if count]
    return f"misses {' and '.join(missed)}" if missed else ""
