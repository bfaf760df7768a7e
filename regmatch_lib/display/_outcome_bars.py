"""The table from `compare` as bars."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regmatch_lib.display._style import axes, plain, policy_colour, styled
from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import unknown_label
from regmatch_lib.model._summary import number

AXIS_LABELS = {
    "match_rate": "share of applicants matched",
    "applicant_welfare": "applicants' welfare (surplus)",
    "program_welfare": "programs' welfare (surplus)",
    "revenue": "tax revenue less subsidies (surplus)",
    "welfare": "social welfare (surplus)",
    "loss": "welfare lost against no regulation (surplus)",
    "shortfall": "shortfall on the floors (matches)",
}


def require_table(name: str, table: pd.DataFrame, column: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise InputError(f"{name} must be the table that {source} returns.")


@styled()
def plot_comparison(table: pd.DataFrame, column: str = "loss", *, ax: Axes | None = None) -> Axes:
    """One bar a policy for a `column` of the table from `compare`. Those that miss a quota are marked."""
    require_table("table", table, "floors_missed", "compare")
    if column not in table:
        raise unknown_label("column", "column", column, table.columns)
    ax = axes(ax, size=(7.5, 1.1 + 0.5 * len(table)))
    values = table[column].to_numpy(float)
    colours = [policy_colour(name, place) for place, name in enumerate(table.index)]
    bars = ax.barh(range(len(table)), values, 0.7, color=colours)
    names = []
    for bar, (name, row) in zip(bars, table.iterrows()):
        counts = {"floor": int(row["floors_missed"]), "cap": int(row.get("caps_exceeded", 0))}
        missed = [f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count]
        names.append(plain(name) + (f"\n(misses {' and '.join(missed)})" if missed else ""))
        if missed:
            bar.set(hatch="//", edgecolor="white", linewidth=0)
    for place, value in enumerate(values):
        text = f"{value:.1%}" if column == "match_rate" else number(value)
        ax.annotate(
            text, (max(value, 0), place), (4, 0), textcoords="offset points", va="center", fontsize=11
        )
    low, high = np.min(values, initial=0.0), np.max(values, initial=0.0)
    span = (high - low) or 1.0
    ax.set(xlim=(1.03 * low, high + 0.2 * span), ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel(AXIS_LABELS.get(column, plain(column).replace("_", " ")))
    ax.set_yticks(range(len(table)), names)
    ax.axvline(0, color="black", linewidth=0.8)
    return ax
