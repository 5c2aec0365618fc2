"""A run's sensitivity: one parameter at a time, all at once, and with a refit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted, number, percent
from epijax.decisions.baseline import Baseline
from epijax.decisions.sensitivity.indices import MOST_LOST, elasticities, scaled, sobol
from epijax.decisions.sensitivity.refits import refits
from epijax.decisions.sensitivity.varied_peaks import withhold_false_peaks
from epijax.execute.layout.batching import joined
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import equations_of, names_read, numbers_of
from epijax.model.parameters.parameter import levels_of
from epijax.outcomes.future import DATES, outcomes_of, still_rising, watched
from epijax.runs.analyses import Finding
from epijax.runs.results import Estimated
from epijax.runs.summary import Analysis
from epijax.solve.projection import accurate, projected
from epijax.study.observations.terms import shown_outputs
from epijax.study.setup import Method


class Sensitivity(Analysis):
    verb = "sensitivity"
    study_tables = ("sensitivity",)

    parameters: list[str]
    series: list[str]
    samples: int


def _usual_parameters(baseline: Baseline) -> list[str]:
    """Return the parameters that are fitted or not 0, and reach the shown series. Initial counts come from the data."""
    model = baseline.setup.model
    equations = equations_of(replace(model, outputs={name: model.outputs[name] for name in shown_outputs(model)}))
    read, rates = names_read(equations), equations.reads(flow.name for flow in equations.flows)
    return [
        name
        for name, parameter in numbers_of(model).items()
        if name not in dict(equations.trees)
        if name in read and (parameter.free or (name in rates and name != POPULATION and levels_of(parameter).any()))
    ]


def run_sensitivity(baseline: Baseline, data: pd.DataFrame | None, run_seed: int | None = None) -> Finding:
    """Vary the parameters. Refits keep the `run_seed`, if the study has been given another for the Sobol sample."""
    setup = baseline.setup
    spec = setup.spec.sensitivity
    numbers = baseline.typical
    parameters = list(dict.fromkeys(spec.parameters or _usual_parameters(baseline)))
    with baseline.setup.study.at("sensitivity"):
        groups = [baseline.targets(name) for name in parameters]
        for name in spec.changes:
            baseline.targets(name)
    if not parameters:
        raise InputError("The model has no parameter to vary. Name some with --parameter.")
    names = sorted({name for group in groups for name in group})
    members = np.array([[name in group for name in names] for group in groups], float)
    half_width = np.array([spec.changes.get(name, spec.change) for name in parameters])
    projection = baseline.projection(watched(setup.model, totals := setup.totals), names, lag_factor=2)
    factors = np.vstack([np.ones(len(half_width)), 1 - np.diag(half_width), 1 + np.diag(half_width)])

    def outcomes_in(series: np.ndarray) -> dict[str, np.ndarray]:
        found = outcomes_of(dict(zip(projection.wanted, series.swapaxes(0, 1), strict=True)), totals, 0, {})
        return {name: values for name, values in found.items() if name not in (*DATES, "second_wave")}

    def in_box(points: np.ndarray) -> np.ndarray:
        found = joined(projected(projection, numbers, scaled(1 + half_width * (2 * points - 1), members), outcomes_in))
        return np.column_stack([found[name] for name in outcomes])

    with step(f"Varying {counted(len(parameters), 'parameter')}"):
        projection, error = accurate(projection, numbers, scaled(factors, members), setup.spec.tolerance)
        curves = joined(projected(projection, numbers, scaled(factors, members)))
        outcomes, exact = outcomes_in(curves), np.asarray(elasticities(projection, numbers.rows(0), members))
        indices, lost = sobol(in_box, len(parameters), spec.samples, setup.spec.seed)
    count, days = len(parameters), len(setup.dates)
    by_day = {"date": np.tile(setup.dates, count), "parameter": np.repeat(parameters, days)}
    ends = {"": curves[[0] * count], "_down": curves[1 : count + 1], "_up": curves[count + 1 :]}
    rows = [
        {"outcome": outcome, "parameter": name, "change": half_width[index], "value": values[0]}
        | {"down": values[1 + index], "up": values[1 + count + index]}
        | {key: array[row, index] for key, array in indices._asdict().items()}
        for row, (outcome, values) in enumerate(outcomes.items())
        for index, name in enumerate(parameters)
    ]
    tables = {
        "sensitivity": pd.DataFrame(rows),
        "sensitivity_curves": pd.DataFrame(
            by_day
            | {name + end: ends[end][:, row].ravel() for row, name in enumerate(projection.wanted) for end in ends}
        ),
        "elasticities": pd.DataFrame(
            by_day
            | {
                name: np.where(np.isfinite(rows), rows, np.nan).T.ravel()
                for name, rows in zip(projection.wanted, exact, strict=True)
            }
        ),
    }
    warnings = []
    if setup.spec.tolerance < error < np.inf:
        warnings.append(f"A varied parameter takes the solver's error to {number(error, 1)}. Use a smaller --change.")
    rising = still_rising(dict(zip(projection.wanted, curves.swapaxes(0, 1), strict=True)), totals, 0, {})
    warnings += withhold_false_peaks(tables["sensitivity"], rising, projection.wanted)
    if not np.isfinite(curves).all():
        warnings.append(
            "The solution is not finite for some parameter's lowest or highest value: its curve stops there."
        )
    if lost:
        effect = (
            "which were left out, so the Sobol indices describe the rest"
            if lost <= MOST_LOST
            else "so the Sobol indices are withheld"
        )
        warnings.append(
            f"The solution is not finite for {percent(lost)} of the sampled values, {effect}. "
            "Use a smaller --change, or fewer --days."
        )
    if spec.refit and setup.method == Method.SIMULATION:
        warnings.append("A simulation has no fit to repeat, so `refit` under [sensitivity] was not used.")
    elif spec.refit:
        run = Estimated(setup, baseline.estimate)
        with step("Refitting at each stated value"), baseline.setup.study.at("sensitivity", "refit"):
            tables["refits"] = pd.DataFrame(
                row for name, values in spec.refit.items() for row in refits(run, data, name, values, run_seed)
            )
        if (tables["refits"]["status"] != "converged").any():
            warnings.append("A refit for the sensitivity did not converge.")
    samples = 2 ** int(np.ceil(np.log2(spec.samples)))
    part = Sensitivity(parameters=parameters, series=list(projection.wanted), samples=samples, warnings=warnings)
    return Finding(part.verb, part, tables, f" --seed {setup.spec.seed}")
