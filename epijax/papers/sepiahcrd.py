"""The reproduction of Prabhakaran (2020)."""

import pandas as pd

from epijax.papers.findings import Findings, by_date, changed
from epijax.runs.results import ModelResults
from epijax.study.files.schema import TermSpec


def compute(findings: Findings) -> None:
    study, dataset = findings.open("sepiahcrd-usa")
    level = findings.simulate(study, None, beta=0.5)
    findings.figures["r0"] = level.summary.metrics["r0"]
    for name in ("beta", "c_t", "phi_IH"):
        elasticity = _drivers(level)["elasticity"][name]
        findings.add(f"sign.{name}", elasticity / abs(elasticity))
    traced = findings.simulate(study, None, beta=0.5, phi_IH=0.033, c_t=0.7)
    findings.add("threshold", _drivers(traced)["threshold"]["beta"])

    stated, reported = by_date(findings.simulate(study, None)), findings.afterwards(study)
    findings.add("stated.I", stated["I"]["2020-04-27"])
    findings.add("stated.D", stated["D"]["2020-04-27"])
    findings.add("stated.final_deaths", stated["D"].iloc[-1])
    findings.happened |= {
        "stated.D": reported["deaths"]["2020-04-27"],
        "stated.final_deaths": reported["deaths"]["2020-12-31"],
    }

    deaths = {"deaths": TermSpec()}
    objectives = {"both": study.spec.objective, "deaths": deaths, "like": deaths | {"confirmed": TermSpec()}}
    labels = {"both": "cases and deaths", "deaths": "deaths alone", "like": "like with like"}
    series = {"reported": reported["deaths"]["2020-03-01":"2020-12-31"], "published values": stated["D"]}
    for key, objective in objectives.items():
        fitted = findings.fit(f"The fit to {labels[key]}", changed(study, objective=objective), dataset)
        findings.figures |= {f"{key}.{name}": fitted.summary.parameters[name].interval for name in ("beta_0", "I_0")}
        series[f"our fit: {labels[key]}"] = by_date(fitted)["D"]
    sampled = findings.posterior("posterior", "The posterior", study, dataset)
    watching = {"I": study.spec.data.population}
    for key, label, results in (
        ("stated", "at the published values", findings.simulate(study, dataset)),
        ("ours", "from our posterior", sampled),
    ):
        findings.decisions(key, label, results, capacity=watching)
    findings.draw("USA: deaths", "people", series, "2020-04-27")


def _drivers(results: ModelResults) -> pd.DataFrame:
    return results.tables["reproduction"].set_index("parameter")
