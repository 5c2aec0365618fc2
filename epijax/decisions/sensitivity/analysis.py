"""A run's sensitivity: one parameter at a time, all at once, through its optimum, and with a refit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from epijax._errors import InputError, optional
from epijax._progress import step
from epijax._wording import counted, number, percent
from epijax.decisions.baseline import Baseline
from epijax.decisions.sensitivity.by_chance import varied_runs
from epijax.decisions.sensitivity.indices import MOST_LOST
from epijax.decisions.sensitivity.influence.tables import Influence, influence_on
from epijax.decisions.sensitivity.record import FitRecord
from epijax.decisions.sensitivity.refits import refits
from epijax.decisions.sensitivity.varied_peaks import withhold_false_peaks
from epijax.decisions.sensitivity.varying import Variation, Varied, varied_curves
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import equations_of, names_read, numbers_of
from epijax.model.parameters.parameter import levels_of
from epijax.runs.analyses import Finding
from epijax.runs.results import Estimated
from epijax.runs.summary import Analysis
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.observations.terms import shown_outputs
from epijax.study.setup import Method


class Sensitivity(Analysis):
    verb = "sensitivity"
    study_tables = ("sensitivity",)

    parameters: list[str]
    series: list[str]
    samples: int
    runs: int | None = None  # the stochastic runs that each mean is over
    no_influence: str | None = None  # why the influence of counts and assumptions is withheld
    notes: list[str] = Field(default_factory=list)


def _usual_parameters(baseline: Baseline) -> list[str]:
    """Return the parameters that are fitted or not 0, and reach the shown series. Initial counts come from the data."""
    model = baseline.setup.model
    equations = equations_of(replace(model, outputs={name: model.outputs[name] for name in shown_outputs(model)}))
    read, rates = names_read(equations), equations.reads([*equations.transfers, *equations.moves])
    return [
        name
        for name, parameter in numbers_of(model).items()
        if name not in dict(equations.trees)
        if name in read and (parameter.free or (name in rates and name != POPULATION and levels_of(parameter).any()))
    ]


def run_sensitivity(baseline: Baseline, record: FitRecord | None = None) -> Finding:
    """Vary one region's parameters. With the `record` of its fit, also find what its headline figures lean on."""
    setup, dynamics = baseline.setup, baseline.estimate.dynamics
    spec = setup.spec.sensitivity
    parameters = list(dict.fromkeys(spec.parameters or _usual_parameters(baseline)))
    variation = _variation_of(baseline, parameters)
    with step(f"Varying {counted(len(parameters), 'parameter')}"):
        if isinstance(dynamics, Stochastic):
            varied = varied_runs(baseline, dynamics, variation)
        else:
            varied = varied_curves(baseline, variation)
    tables = _tables_of(varied, parameters, variation.half_width, setup.dates)
    warnings = _doubts(varied, setup.tolerance)
    warnings += withhold_false_peaks(tables["sensitivity"], varied.rising, varied.series)
    influence = Influence({}, [])
    if record:
        seeded = replace(setup.study, spec=setup.spec.model_copy(update={"seed": record.seed}))
        with optional("The influence of counts and assumptions", warnings):
            influence = influence_on(replace(baseline, setup=replace(setup, study=seeded)), record)
    tables |= influence.tables
    if spec.refit and setup.method == Method.SIMULATION:
        warnings.append("A simulation has no fit to repeat, so `refit` under [sensitivity] was not used.")
    elif spec.refit and record and record.is_pooled:
        warnings.append("A pooled region cannot be refitted alone, so `refit` under [sensitivity] was not used.")
    elif spec.refit and record:
        run = Estimated(setup, baseline.estimate)
        with step("Refitting at each stated value"), baseline.setup.study.at("sensitivity", "refit"):
            tables["refits"] = pd.DataFrame(
                row
                for name, values in spec.refit.items()
                for row in refits(run, record.data, name, values, record.seed)
            )
        if (tables["refits"]["status"] != "converged").any():
            warnings.append("A refit for the sensitivity did not converge.")
    part = Sensitivity(
        parameters=parameters,
        series=list(varied.series),
        samples=2 ** int(np.ceil(np.log2(spec.samples))),
        runs=varied.errors.runs if varied.errors else None,
        no_influence=influence.withheld,
        notes=influence.notes,
        warnings=warnings,
    )
    return Finding(part.verb, part, tables, f" --seed {setup.spec.seed}")


def _variation_of(baseline: Baseline, parameters: list[str]) -> Variation:
    spec = baseline.setup.spec.sensitivity
    with baseline.setup.study.at("sensitivity"):
        groups = [baseline.targets(name) for name in parameters]
        for name in spec.changes:
            baseline.targets(name)
    if not parameters:
        raise InputError("The model has no parameter to vary. Name some with --parameter.")
    names = sorted({name for group in groups for name in group})
    members = np.array([[name in group for name in names] for group in groups], float)
    return Variation(names, members, np.array([spec.changes.get(name, spec.change) for name in parameters]))


def _tables_of(
    varied: Varied, parameters: list[str], half_width: np.ndarray, dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    count, curves, errors = len(parameters), varied.curves, varied.errors
    members = {"value": np.zeros(count, int), "down": 1 + np.arange(count), "up": 1 + count + np.arange(count)}
    frames = [
        pd.DataFrame(
            {"outcome": outcome, "parameter": parameters, "change": half_width}
            | {column: values[own] for column, own in members.items()}
            | {column: indices[row] for column, indices in varied.indices._asdict().items()}
            | {f"{column}_error": errors.outcomes[outcome][own] for column, own in members.items() if errors}
        )
        for row, (outcome, values) in enumerate(varied.outcomes.items())
    ]
    by_day = {"date": np.tile(dates, count), "parameter": np.repeat(parameters, len(dates))}
    ends = {"": members["value"], "_down": members["down"], "_up": members["up"]}
    slopes = {"": varied.elasticities} | ({"_error": errors.elasticities} if errors else {})
    series = list(enumerate(varied.series))
    return {
        "sensitivity": pd.concat(frames, ignore_index=True),
        "sensitivity_curves": pd.DataFrame(
            by_day | {name + end: curves[own, row].ravel() for row, name in series for end, own in ends.items()}
        ),
        "elasticities": pd.DataFrame(
            by_day
            | {
                name + end: np.where(np.isfinite(own[row]), own[row], np.nan).T.ravel()
                for row, name in series
                for end, own in slopes.items()
            }
        ),
    }


def _doubts(varied: Varied, tolerance: float) -> list[str]:
    warnings = []
    if tolerance < (error := varied.solver_error) < np.inf:
        warnings.append(f"A varied parameter takes the solver's error to {number(error, 1)}. Use a smaller --change.")
    if not np.isfinite(varied.curves).all():
        warnings.append(
            "The solution is not finite for some parameter's lowest or highest value: its curve stops there."
        )
    if lost := varied.lost:
        effect = (
            "which were left out, so the Sobol indices describe the rest"
            if lost <= MOST_LOST
            else "so the Sobol indices are withheld"
        )
        warnings.append(
            f"The solution is not finite for {percent(lost)} of the sampled values, {effect}. "
            "Use a smaller --change, or fewer --days."
        )
    elif np.isnan(varied.indices.total).any():
        warnings.append(
            "Chance outweighs what the parameters do to some outcomes, whose Sobol indices are withheld. "
            "Use a larger --change, or more --samples."
        )
    return warnings
