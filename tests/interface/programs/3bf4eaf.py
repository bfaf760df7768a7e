"""What a user of release 3bf4eaf wrote. Run there, it printed 3bf4eaf.txt."""

from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

import regmatch_lib as rm
from regmatch_lib.cli import main

# A result shows itself in words, and has its keys and its caveats.
market, quotas = rm.datasets.table_1()
table = rm.compare({"AC": rm.reduced_seats(market, quotas, "z1"), "free": rm.equilibrium(market)})
print("match rate" in repr(table), table["match_rate"].round(4).to_dict())
made_up = rm.Market([[3, 1], [2, 2]], [40, 30], [50, 40], ["city", "farm"], synthetic=True)
best = rm.optimal_taxes(made_up, rm.Quotas(floors={"farm": 30}))
print(best.synthetic, best.table.attrs["synthetic"], best.taxes.round(4).to_dict())
answer = rm.brief(made_up, best.quotas)
print("What to do" in answer.points, answer.evidence["regions"].table.index.tolist())

# Published counts, under the paper's rules.
Path("counts").mkdir()
Path("counts/programs.csv").write_text(
    "program,region,seats,true_seats,first_choices,listed,matches\n"
    "a,city,30,40,45,80,30\nb,city,20,25,25,60,20\nc,coast,30,30,15,50,22\nd,hills,30,30,10,30,14\n"
)
Path("counts/applicants.csv").write_text("type,region,applicants\nu,city,50\nv,coast,28\nw,hills,24\n")
counts = rm.read_published_counts("counts")
print(counts.true_seats().to_frame()["true_seats"].tolist(), counts.least_filled().tolist())
print(counts.compare_policies(home_share=0.6).regions["matches NC"].round(3).to_dict())
model = rm.fit_rank_lists(counts, home_share=0.6)
print(round(model.distance_effect, 4), model.predict(replications=4).regional_matches.to_dict())
policies = model.compare_policies(rural="hills", replications=4, progress=False)
print(policies.table.loc[["applicants placed", "first choices won"], ["AC", "NC"]].values.tolist())
print(policies.table.loc["floors missed", "OS"], policies.floors.to_dict(), policies.gains.columns.tolist())

# The same through the command, whose files another program reads.
Path("floors.csv").write_text("region,floor\nhills,18\n")
with open("screen.txt", "w", encoding="utf-8") as screen, redirect_stdout(screen):
    status = main(["solve", "counts", "--home-share", "0.6", "--quotas", "floors.csv", "-o", "out"])
regions = pd.read_csv("out/result_regions.csv", index_col=0)
print(status, regions.columns.tolist(), round(regions.loc["hills", "matches OS"]))
for name in ("policies", "gains", "predicted", "both_models"):
    print(pd.read_csv(f"out/result_{name}.csv").columns.tolist())
