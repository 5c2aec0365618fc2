"""The reproduction of Mahajan, Solanki and Sivadas (2020)."""

import pandas as pd

from epijax.data import Dataset
from epijax.decisions.sensitivity.refits import refits
from epijax.papers.findings import Findings, by_date
from epijax.runs.estimates import estimated_in
from epijax.runs.results import ModelResults
from epijax.study.files.file import Study

_COUNTRIES = {"usa": "USA", "germany": "Germany", "korea": "South Korea"}
_LATER = pd.Timedelta(days=28)


def compute(findings: Findings) -> None:
    for key, country in _COUNTRIES.items():
        study, dataset = findings.open(f"sipherd-{key}")
        stated, fitted = findings.simulate(study, dataset), findings.fit(country, study, dataset)
        findings.figures[f"{key}.stated.r0"] = stated.summary.metrics["r0"]
        findings.add_all(key, fitted.summary)
        _afterwards(findings, key, study, stated, fitted)
        if key == "usa":
            _usa(findings, study, dataset, stated, fitted)


def _afterwards(findings: Findings, key: str, study: Study, stated: ModelResults, fitted: ModelResults) -> None:
    reported, ours, bands = findings.afterwards(study), by_date(fitted), by_date(fitted, "bands")
    until = pd.Timestamp(fitted.summary.window.until)
    later = until + _LATER
    findings.add(
        f"{key}.later", ours["confirmed"][later], bands.loc[later, ["confirmed_lower", "confirmed_upper"]].tolist()
    )
    findings.add(f"{key}.stated.later", by_date(stated)["confirmed"][later])
    findings.happened[f"{key}.later"] = findings.happened[f"{key}.stated.later"] = reported["confirmed"][later]
    shown = slice(ours.index[0], "2020-12-31" if key == "usa" else until + 2 * _LATER)
    for name in ("confirmed", "deaths"):
        series = {"reported": reported[name], "our fit": ours[name], "published values": by_date(stated)[name]}
        series |= {f"our fit_{end}": bands[f"{name}_{end}"] for end in ("lower", "upper")}
        findings.draw(f"{_COUNTRIES[key]}: {name}", "people", {n: s[shown] for n, s in series.items()}, until.date())
    if key == "usa":
        findings.happened["usa.final_deaths"] = reported["deaths"]["2020-12-31"]


def _usa(findings: Findings, study: Study, dataset: Dataset, stated: ModelResults, fitted: ModelResults) -> None:
    ours, bands = by_date(fitted), by_date(fitted, "bands")
    findings.add("usa.peak_I", ours["I"].max(), [bands["I_lower"].max(), bands["I_upper"].max()])
    findings.add("usa.reported_1_june", (ours["confirmed"] / ours["infected"])["2020-06-01"])
    findings.add("usa.tau_9_june", ours["tau"]["2020-06-09"])
    findings.add("usa.running_ifr", ours["deaths"]["2020-06-15"] / ours["infected"].shift(14)["2020-06-15"])
    for day in ("2020-04-01", "2020-04-15"):
        findings.add(f"usa.rt.{day}", ours["rt"][day], bands.loc[day, ["rt_lower", "rt_upper"]].tolist())
    findings.add("usa.stated.confirmed", by_date(stated)["confirmed"]["2020-06-15"])
    findings.happened["usa.stated.confirmed"] = dataset.table["confirmed"].iloc[-1]
    findings.posterior("usa.posterior", "The US posterior", study, dataset)
    for key, label, results in (("stated", "at the published values", stated), ("ours", "from our fit", fitted)):
        deaths = findings.decisions(key, label, results)["final_deaths"]
        findings.add(f"{key}.saved", deaths["transmission up 20%"] - deaths["up 20% with faster testing"])
    refitted = pd.DataFrame(refits(estimated_in(fitted), dataset.table, "P_SI", (0.15, 0.19)))
    for refit in refitted.itertuples():
        findings.check(f"The refit at P_SI = {refit.value}", refit.status)
        findings.add(f"usa.ifr.{refit.value}", refit.ifr)
        findings.add(f"usa.final_infected.{refit.value}", refit.final_infected)
