"""The logistic, SIR, SEIQRDP and corrected final sizes of one or many regions."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._progress import step
from epijax.analysis import final_size as sizes
from epijax.data import Dataset
from epijax.solve.batching import in_parallel
from epijax.study.best_fit import BestFit, best_fit
from epijax.study.file import read_study
from epijax.study.observed import centred_mean
from epijax.study.options import Options, newest, with_options
from epijax.study.results import Results, strict
from epijax.study.setup import set_up
from epijax.study.summary import survey_summary

CURVES = ("logistic", "sir", "seiqrdp")
SIZES = (*CURVES, "seiqrdp_corrected")
_DAYS_SHOWN = 60


@dataclass(frozen=True)
class Curves:
    fits: dict[str, BestFit]

    @property
    def reported(self) -> np.ndarray:
        return self.fits["sir"].setup.observed.daily("confirmed", {})

    def totals(self, eta: float) -> dict[str, np.ndarray]:
        totals = {name: fit.series["confirmed"] for name, fit in self.fits.items()}
        return totals | {"seiqrdp_corrected": sizes.corrected(totals["seiqrdp"], eta)}

    def calibrated_eta(self) -> float | None:
        return sizes.calibrate_eta(self.fits["seiqrdp"].series["confirmed"], self.reported)


def fit_curves(table: pd.DataFrame, options: Options) -> Curves:
    setups = {name: set_up(with_options(read_study(name), options), table) for name in CURVES}
    return Curves({name: best_fit(setup) for name, setup in setups.items()})


def entry_of(curves: Curves, eta: float) -> dict[str, Any]:
    observed, totals = curves.fits["sir"].setup.observed, curves.totals(eta)
    fits = {name: sizes.r_squared(totals[name], curves.reported) for name in CURVES}
    weekly = centred_mean(observed.daily("new_confirmed", {}), 7)
    objections = sizes.objections(weekly, totals["sir"][-1], totals["seiqrdp"][-1], min(fits["sir"], fits["seiqrdp"]))
    objections += [f"the {name} fit did not converge" for name, fit in curves.fits.items() if fit.status != "converged"]
    logistic = curves.fits["logistic"].parameters
    phases = sizes.phases(logistic["A"], logistic["r"])

    def dated(day: float) -> Any:
        return observed.start + timedelta(round(float(np.clip(day, -3650, 3650))))

    def ratio(part: str, whole: str) -> float | None:
        known = observed.has(part) and observed.has(whole)
        return (
            observed.number(f"last({part} / {whole})", {})
            if known and np.isfinite(observed.daily(f"{part} / {whole}", {})).any()
            else None
        )

    return {
        **{name: total[-1] for name, total in totals.items()},
        "converged": not objections,
        "reason": "; ".join(objections)
        or f"the curve has begun to flatten, and SIR and SEIQRDP agree within {sizes.AGREEMENT:.0%}",
        "reported": observed.number("last(confirmed)", {}),
        **{f"r2_{name}": value for name, value in fits.items()},
        "peak_date": dated(int(np.diff(totals["seiqrdp"]).argmax()) + 1),
        "phase": ["early growth", *phases][sum(day <= observed.last_day for day in phases.values())],
        **{f"{name}_from": dated(day) for name, day in phases.items()},
        "cases_per_test": ratio("confirmed", "tests"),
        "deaths_per_case": ratio("deaths", "confirmed"),
        "start": observed.start,
        "at_bounds": ", ".join(f"{name} {label}" for name, fit in curves.fits.items() for label in fit.at_bounds),
    }


def curve_table(region: str, curves: Curves, eta: float) -> pd.DataFrame:
    setup = curves.fits["sir"].setup
    table = pd.DataFrame({"date": setup.dates, "region": region, **curves.totals(eta)})
    return table.assign(reported=pd.Series(curves.reported)).head(setup.observed.last_day + _DAYS_SHOWN)


def final_sizes(dataset: Dataset, options: Options, eta: float | None) -> Results:
    tables = dict(list(newest(dataset.table).groupby("region", sort=False)))
    options = replace(options, region=None)
    widening = sizes.ITALY_ETA if eta is None else eta

    def work(region: str) -> tuple[dict[str, Any], pd.DataFrame | None]:
        try:
            curves = fit_curves(tables[region], options)
        except TooLittleDataError as error:
            if len(tables) == 1:
                raise
            return {**dict.fromkeys(SIZES), "converged": False, "reason": f"skipped: {error}"}, None
        return entry_of(curves, widening), curve_table(region, curves, widening)

    entries, drawn = {}, []
    with step(f"Fitting three curves to {len(tables)} region(s)", len(tables)) as advance:
        for region, (entry, table) in zip(tables, in_parallel(work, tables), strict=True):
            entries[region] = entry
            drawn += [] if table is None else [table]
            advance(1)
    if not drawn:
        raise InputError(f"No region could be fitted. The first was {next(iter(entries.values()))['reason']}")
    unsettled = [region for region, entry in entries.items() if not entry["converged"]]
    summary = survey_summary("final-size", "Final size of the outbreak", dataset, options.settings.get("seed") or 0)
    summary |= {"parameters": {"eta": widening}, "metrics": entries}
    summary["repeat"] = f"epijax final-size --data data.csv --eta {widening} --seed {summary['seed']}"
    summary["repeat"] += f" --start {options.start}" if options.start else ""
    summary["warnings"] = [
        "These curves have one wave and assume that measures stay. In 2020 even the converged sizes were passed "
        "within weeks: read them as the least to expect.",
        *(
            [f"The size has not converged for {len(unsettled)} region(s): {'; '.join(unsettled[:12])}."]
            if unsettled
            else []
        ),
    ]
    listed = pd.DataFrame.from_dict(strict(entries), orient="index").rename_axis("region").reset_index()
    return Results(strict(summary), {"data": dataset.table, "final_sizes": listed, "curves": pd.concat(drawn)}, "")
