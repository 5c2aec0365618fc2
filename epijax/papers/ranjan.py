"""The reproduction of Ranjan (2020)."""

import pandas as pd

from epijax._progress import step
from epijax.data import load
from epijax.estimation.estimate import estimate
from epijax.papers.curves import ITALY_ETA
from epijax.papers.final_sizes import SIZES, Curves, curve_table, entry_of, fit_curves
from epijax.papers.findings import Findings, changed
from epijax.study.files.file import read_study
from epijax.study.files.options import Options
from epijax.study.files.schema import ParameterSpec
from epijax.study.resolve import set_up

_COUNTRIES = ("Italy", "Spain", "Germany", "US", "United Kingdom", "Iran", "India")
_LAST_DAY = "2020-04-11"
_CUTS = (("Hubei", "2020-02-23"), ("Hubei", "2020-03-01"), ("Hunan", "2020-02-08"), ("Hunan", "2020-02-14"))


def compute(findings: Findings) -> None:
    regions = [*_COUNTRIES, "Hubei", "Hunan"]
    then, later = (findings.used(load([source], regions=regions)).table for source in ("jhu-2020-04-12", "jhu"))
    cases = {(region, _LAST_DAY): region for region in _COUNTRIES} | {cut: " ".join(cut) for cut in _CUTS}
    fitted: dict[tuple[str, str], Curves] = {}
    with step("Fitting three curves to each region", len(cases)) as advance:
        for region, until in cases:
            table = then[(then["region"] == region) & (then["date"] <= until)]
            fitted[region, until] = fit_curves(table, Options(settings={"seed": findings.seed}))
            advance(1)
    eta = fitted["Italy", _LAST_DAY].calibrated_eta() or ITALY_ETA
    findings.add("eta", eta)
    entries = {key: entry_of(fitted[case], eta) for case, key in cases.items()}
    for (region, until), key in cases.items():
        reported = later[later["region"] == region].set_index("date")["confirmed"]
        for name, fit in fitted[region, until].fits.items():
            findings.check(f"The {name} fit for {key}", fit.status)
        for name in (*SIZES, "converged"):
            findings.add(f"{key}.{name}", getattr(entries[key], name))
        findings.happened |= {
            f"{key}.{name}": reported["2020-05-31" if until == _LAST_DAY else "2020-04-11"] for name in SIZES
        }
        curves = curve_table(region, fitted[region, until], eta).set_index("date")
        series = {"reported": reported.reindex(curves.index), **{name: curves[name] for name in SIZES}}
        findings.draw(f"{region}, from data to {until}", "confirmed cases", series, until)
    study = read_study("seiqrdp")
    slow = dict.fromkeys(("gamma", "delta"), ParameterSpec(value=0.2, bounds=(0.02, 1)))
    italy = then[(then["region"] == "Italy") & (then["date"] <= _LAST_DAY)]
    loose = estimate(set_up(changed(study, parameters=study.spec.parameters | slow), italy))
    findings.add("loose", loose.course.solved.series["confirmed"][0, -1])
    countries = pd.DataFrame([entries[region].document() for region in _COUNTRIES])
    findings.add("least_r2", countries[["r2_sir", "r2_seiqrdp"]].min().min())
    findings.add("correction", (countries["seiqrdp_corrected"] / countries["seiqrdp"]).median())
