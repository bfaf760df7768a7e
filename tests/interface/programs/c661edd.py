"""What a user of release c661edd wrote. Run there, it printed c661edd.txt."""

from contextlib import redirect_stdout

import numpy as np
import pandas as pd

import regmatch_lib as rm
from regmatch_lib.cli import main

# Optimal taxes, and a table of one's own from them.
market, quotas = rm.datasets.table_1()
best = rm.optimal_taxes(market, quotas)
print(best.table.round(6).assign(my_value=[1234.56, 1234.99])[["matches", "tax", "my_value"]])
rivals = {"cuts": rm.reduced_seats(market, quotas, capped="z1"), "budget": rm.budget_balanced(market, quotas)}
table = rm.compare({"best": best, **rivals})
print(table[["match_rate", "loss"]].round(3))
kinds = table.assign(kind=pd.array(["tax", pd.NA, "tax"], "string")).round(3)
print(kinds.pivot(columns="kind", values="loss"))

# A market goes to disk, through the command, and back.
rm.write_market(market, "market", quotas=quotas)
print(rm.optimal_taxes(rm.read_market("market"), rm.read_quotas("market")).taxes.round(4).to_dict())
with open("screen.txt", "w", encoding="utf-8") as screen, redirect_stdout(screen):
    status = main(["solve", "market", "-o", "taxes.csv"])
print(status, pd.read_csv("taxes.csv", index_col=0)["tax"].round(4).to_dict())

# Regions numbered 1 to 47.
rng = np.random.default_rng(0)
surplus = rng.normal(size=(3, 47)) + 2 * (np.arange(47) == 12)
numbered = rm.Market(surplus, [100, 120, 90], np.full(47, 8.0), list(range(1, 48)))
comparison = rm.compare_policies(numbered, np.where(np.arange(47) == 12, 12.0, 8.0), rural=15, urban=13)
print(sorted(comparison.rural.tolist()), round(float(comparison.outcomes["OS"].welfare.total), 3))

# One pair forced by a vast number.
cost = np.array([[1.0, -1e12, 2.5], [2.0, 0.75, 0.25]])
print(rm.congested_transport(cost, 0.5, [7, 4], [3, 5, 3]).plan.round(1).values.tolist())
print(rm.equilibrium(rm.Market([[1e12 + 1, 1e12], [2, 3]], [1, 1], [2, 2])).matches.round(2).values.tolist())

# People, and the other models.
lists = {"ann": ["a", "b"], "bo": ["a", "b"], "cy": ["a"]}, {"a": ["bo", "cy", "ann"], "b": ["ann", "bo"]}
print(rm.deferred_acceptance(*lists, {"a": 1, "b": 1}).assignment)
print(rm.optimal_assignment([[5, 1], [2, -0.5]], ["city", "farm"], rm.Quotas({"farm": 1})).assignment)
print(rm.money_burning([[1.0]], [[1.0]], [2], [1]).applicant_waits.round(4).values.tolist())
print(rm.wage_equilibrium(rm.Frontier.flat_tax(0, 4, rate=0.4), [1], [1]).wages.round(4).values.tolist())

# The synthetic residency match.
rates = rm.fill_rates(rm.datasets.synthetic_jrmp("class", sampling=False))
pd.testing.assert_series_equal(rates, pd.Series(rates))
print(rates[["Tokyo", "Tottori"]].round(3).to_csv().splitlines())
