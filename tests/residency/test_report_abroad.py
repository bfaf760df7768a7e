import numpy as np
import pandas as pd

from regmatch_lib.cli import main
from tests.residency.preference_cases import class_data
from tests.residency.residency_example import abroad
from tests.residency.test_read_residency import saved


def test_a_panel_from_another_country_with_its_own_covariates_gets_a_report(tmp_path):
    tables = abroad(class_data())
    tables["schools"] = tables["schools"].drop(columns=["urban", "public", "t_score"])
    hospitals = tables["hospitals"].drop(columns=["urban", "salary", "beds"])
    tables["hospitals"] = hospitals.assign(rating=np.log(tables["hospitals"]["beds"]), remark="fine")
    pairs = tables["matches"].query("year == 2016")[["school", "hospital"]]
    tables["pairs"] = pd.DataFrame(pairs.assign(old_ties=1))
    settings = {
        "covariates": '["rating", "old_ties"]',
        "rural": '["State A1", "State E2"]',
        "draws": "4",
        "replications": "2",
        "probability": "0.6",
        "safety_draws": "5",
    }
    options = [word for setting in settings.items() for word in ("-p", *setting)]
    assert main(["report", str(saved(tmp_path, tables)), "-o", str(tmp_path / "page.html"), *options]) == 0
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "are State A1 and State E2." in text and "caps whole regions" in text
    assert "'old_ties' is taken as 0" in text.replace("&#39;", "'").replace("&#x27;", "'")
    assert "Tottori" not in text
