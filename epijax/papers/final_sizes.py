"""The logistic, SIR, SEIQRDP and corrected final sizes of one or many regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._record import Record, strict
from epijax._wording import counted
from epijax.data import Dataset
from epijax.data.daily.smoothing import centred_mean
from epijax.data.series import CASES, DEATHS, NEW, TESTS
from epijax.data.vintages.completeness import newest
from epijax.estimation.estimate import estimate
from epijax.estimation.methods.inference import Inference
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.journal import Journal
from epijax.execute.regions.running import run_chunks
from epijax.outcomes.peaks import peak_of
from epijax.papers import curves as sizes
from epijax.runs.provenance import begun
from epijax.runs.results import Results
from epijax.runs.summary import FinalSize, FinalSizeSummary
from epijax.study.data.suppressed import about_middles
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options
from epijax.study.resolve import set_up

CURVES = ("logistic", "sir", "seiqrdp")
SIZES = (*CURVES, "seiqrdp_corrected")
_DAYS_SHOWN = 60


@dataclass(frozen=True)
class Curves:
    fits: dict[str, Inference]

    @property
    def reported(self) -> np.ndarray:
        return self.fits["sir"].course.setup.observed.daily(CASES, {})

    def totals(self, eta: float) -> dict[str, np.ndarray]:
        totals = {name: fit.course.solved.series[CASES][0] for name, fit in self.fits.items()}
        return totals | {"seiqrdp_corrected": sizes.corrected(totals["seiqrdp"], eta)}

    def calibrated_eta(self) -> float | None:
        return sizes.calibrate_eta(self.fits["seiqrdp"].course.solved.series[CASES][0], self.reported)


def fit_curves(table: pd.DataFrame, options: Options) -> Curves:
    setups = {name: set_up(with_options(read_study(name), options), table) for name in CURVES}
    return Curves({name: estimate(setup) for name, setup in setups.items()})


def entry_of(curves: Curves, eta: float) -> FinalSize:
    observed, totals = curves.fits["sir"].course.setup.observed, curves.totals(eta)
    fits = {name: sizes.r_squared(totals[name], curves.reported) for name in CURVES}
    weekly = centred_mean(observed.daily(NEW + CASES, {}), 7)
    objections = sizes.objections(weekly, totals["sir"][-1], totals["seiqrdp"][-1], min(fits["sir"], fits["seiqrdp"]))
    objections += [f"the {name} fit did not converge" for name, fit in curves.fits.items() if fit.status != "converged"]
    logistic = curves.fits["logistic"].parameters
    phases = sizes.phases(logistic["A"], logistic["r"])

    def dated(day: float) -> date:
        return observed.start + timedelta(round(float(np.clip(day, -3650, 3650))))

    def ratio(part: str, whole: str) -> float | None:
        known = observed.has(part) and observed.has(whole)
        return (
            observed.number(f"last({part} / {whole})", {})
            if known and np.isfinite(observed.daily(f"{part} / {whole}", {})).any()
            else None
        )

    reported, peak = observed.number("last(confirmed)", {}), peak_of(np.diff(totals["seiqrdp"])[None], 1)
    reasons = objections or [f"the curve has begun to flatten, and SIR and SEIQRDP agree within {sizes.AGREEMENT:.0%}"]
    if short := [name for name, total in totals.items() if total[-1] < reported]:
        reasons = [*reasons, f"the cases reported stand for a size that is below them ({', '.join(short)})"]
    entry = {
        **{name: np.maximum(total[-1], reported) for name, total in totals.items()},
        "converged": not objections,
        "reason": "; ".join(reasons),
        "reported": reported,
        **{f"r2_{name}": value for name, value in fits.items()},
        "peak_date": None if peak.is_rising[0] or np.isnan(peak.day[0]) else dated(peak.day[0]),
        "phase": ["early growth", *phases][sum(day <= observed.last_day for day in phases.values())],
        **{f"{name}_from": dated(day) for name, day in phases.items()},
        "cases_per_test": ratio(CASES, TESTS),
        "deaths_per_case": ratio(DEATHS, CASES),
        "start": observed.start,
        "at_bounds": ", ".join(f"{name} {label}" for name, fit in curves.fits.items() for label in fit.at_bounds),
    }
    return FinalSize.model_validate(strict(entry))


def curve_table(region: str, curves: Curves, eta: float) -> pd.DataFrame:
    setup = curves.fits["sir"].course.setup
    table = pd.DataFrame({"date": setup.dates, "region": region, **curves.totals(eta)})
    return table.assign(reported=pd.Series(curves.reported)).head(setup.observed.last_day + _DAYS_SHOWN)


class _RegionSizes(Record):
    size: FinalSize
    curves: object  # a table, which no journal stores


def final_sizes(dataset: Dataset, options: Options, eta: float | None) -> Results[FinalSizeSummary]:
    tables = dict(list(newest(dataset.table).groupby("region", sort=False)))
    options, widening = replace(options, region=None), sizes.ITALY_ETA if eta is None else eta

    def work(regions: Sequence[str]) -> list[_RegionSizes]:
        fitted = {region: fit_curves(tables[region], options) for region in regions}
        return [
            _RegionSizes(size=entry_of(each, widening), curves=curve_table(name, each, widening))
            for name, each in fitted.items()
        ]

    rows = run_chunks(Chunk(work, {region: region for region in tables}).singly(), Journal(_RegionSizes))
    unknown = dict.fromkeys(SIZES)
    entries = {
        region: row.size
        if isinstance(row, _RegionSizes)
        else FinalSize(**unknown, converged=False, reason=f"{row.status}: {row.reason}")
        for region, row in rows.items()
    }
    if not (drawn := [row.curves for row in rows.values() if isinstance(row, _RegionSizes)]):
        raise InputError(f"No region could be fitted. The first was {next(iter(entries.values())).reason}")
    seed = options.settings.get("seed") or 0
    flags = f"--data data.csv --eta {widening} --seed {seed}"
    if options.start:
        flags += f" --start {options.start}"
    summary = begun("final-size", "Final size of the outbreak", dataset, int(str(seed)), flags).extended(
        FinalSizeSummary, parameters={"eta": widening}, metrics=entries
    )
    if unsettled := [region for region, entry in entries.items() if not entry.converged]:
        summary.warnings.append(
            f"The size has not converged for {counted(len(unsettled), 'region')}: {'; '.join(unsettled[:12])}."
        )
    summary.warnings.append(
        "These curves have one wave and assume that measures stay. In 2020 even the converged sizes were passed "
        "within weeks: read them as the least to expect."
    )
    summary.warnings += about_middles(dataset.table, [CASES], "as if it were exact, which can bias the sizes.")
    listed = pd.DataFrame([{"region": region} | entry.document() for region, entry in entries.items()])
    return Results(summary, {"data": dataset.table, "final_sizes": listed, "curves": pd.concat(drawn)})
