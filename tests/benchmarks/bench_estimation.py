"""Time and memory of the estimators at national size."""

import warnings

import regmatch_lib as rm
from tests.benchmarks.harness import in_new_process, report, seconds, side_by_side
from tests.estimation.surplus_cases import national_year, noisy_market, poisson_design


def one_year(method):
    inputs, _ = national_year()
    warnings.simplefilter("ignore", rm.RegmatchWarning)
    return seconds(lambda: rm.fit_surplus(*inputs, method=method).std_errors, repeats=3)


def whole_pipeline():
    data = rm.datasets.synthetic_jrmp()
    warnings.simplefilter("ignore", rm.RegmatchWarning)
    routes = ["surplus", "polynomial"]
    return [
        seconds(lambda route=route: rm.estimate_preferences(data, first_step=route), 1) for route in routes
    ]


def with_unseen_quality(mechanism):
    """Seconds for the default fit, which finds the quality, and for the plain one."""
    data = rm.datasets.synthetic_jrmp(quality_sd=3, region_sd=2, mechanism=mechanism)
    warnings.simplefilter("ignore", rm.RegmatchWarning)
    return side_by_side(
        lambda: rm.estimate_preferences(data, mechanism=mechanism, workers=2, progress=False),
        lambda: rm.estimate_preferences(data, unseen_quality=False),
        repeats=1,
    )


def against_a_glm():
    """A tenth of the nation's cells, which is about as far as dummies for the fixed effects go."""
    import statsmodels.api as sm

    inputs = noisy_market(types=90, programs=90, size=300)
    counts, design, weights = poisson_design(*inputs)
    glm = sm.GLM(counts, design, sm.families.Poisson(), var_weights=weights)
    return side_by_side(lambda: rm.fit_surplus(*inputs), glm.fit, repeats=1)


def panel_update():
    from regmatch_lib import display as show

    panel, radii = (
        show.instrument_panel(rm.estimate_preferences(rm.datasets.synthetic_jrmp())),
        iter(range(21, 40)),
    )
    return seconds(lambda: panel.set(radius=next(radii)), repeats=3)


def main():
    time, memory = in_new_process(one_year, "moments")
    report("78 × 1,025, 10 covariates, standard errors: moment matching", time, "s", at_most=1)
    report("  peak memory of the process", memory, "MB", at_most=500)
    report("  baseline: one cells-by-cells matrix would take", (78 * 1025) ** 2 * 8 / 1e6, "MB")
    report("  maximum likelihood", one_year("likelihood"), "s")
    report("  minimum distance", one_year("distance"), "s")
    ours, glm = against_a_glm()
    report("90 × 90, 3 covariates: moment matching", ours, "s")
    report("  baseline: statsmodels' Poisson GLM with dummies", glm, "s")
    (surplus, polynomial), memory = in_new_process(whole_pipeline)
    report("three national years, both first steps and step two", surplus + polynomial, "s", at_most=60)
    report("  of which the default route, with its imports", surplus, "s")
    report("  peak memory of the process", memory, "MB", at_most=2000)
    (ours, plain), memory = in_new_process(with_unseen_quality, "equilibrium")
    report("three national years with unseen quality, both steps", ours, "s", at_most=10)
    report("  peak memory of the process", memory, "MB", at_most=1000)
    report("  baseline: the plain fit of the same data", plain, "s")
    report("  corrected for DA, with two workers", with_unseen_quality("da")[0], "s", at_most=90)
    report("instrument panel, one update (on release)", 1000 * panel_update(), "ms")


if __name__ == "__main__":
    main()
