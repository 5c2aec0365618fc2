"""The verb that does the whole job on a synthetic outbreak."""

from pathlib import Path

import numpy as np

from epijax._errors import optional
from epijax.api.opening import reserve
from epijax.api.run import Run, finish
from epijax.decisions.baseline import baseline_of
from epijax.decisions.control.optimize import run_optimize
from epijax.decisions.scenarios.comparison import run_scenarios
from epijax.decisions.sensitivity.analysis import run_sensitivity
from epijax.decisions.sensitivity.record import record_of
from epijax.estimation.describing.course import shown
from epijax.estimation.estimate import results_for
from epijax.estimation.synthetic import synthetic_outbreak
from epijax.execute.compiling.runtime import computing
from epijax.runs.analyses import with_finding
from epijax.runs.estimates import estimated_in
from epijax.study.data.loading import load_region
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options
from epijax.study.resolve import set_up


def demo(*, seed: int | None = None, out: str | Path | None = None, overwrite: bool = False) -> Run:
    """Make up an outbreak, fit it beside the truth, and weigh scenarios and interventions. It needs no network."""
    study = with_options(read_study("demo"), Options(settings={"seed": seed}))
    with computing():
        table, truth = synthetic_outbreak(study.spec.seed, study.spec.days or 0)
        dataset = load_region(study, Options(table))
        setup = set_up(study, dataset.table)
        folder = reserve(out, overwrite, "fit", study, setup, dataset)
        results = results_for(setup, dataset)
        results.summary.truth = {name: shown(setup, name, np.array([value]))[0] for name, value in truth.items()}
        baseline = baseline_of(estimated_in(results))
        record = record_of(results)
        left_out: list[str] = []
        for name, analysis in {
            "scenarios": lambda: run_scenarios(baseline),
            "sensitivity": lambda: run_sensitivity(baseline, record),
            "mildest interventions": lambda: run_optimize(baseline),
        }.items():
            with optional(f"The analysis of the {name}", left_out):
                results = with_finding(results, setup, analysis())
        results.summary.warnings += left_out
    return finish(results, folder)
