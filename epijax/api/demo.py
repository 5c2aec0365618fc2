"""The verb that does the whole job on a synthetic outbreak."""

from pathlib import Path

from epijax._runtime import computing
from epijax.api.fitting import reserve
from epijax.api.run import Run, finish
from epijax.study.decisions.basis import basis_of
from epijax.study.decisions.optimize import run_optimize
from epijax.study.decisions.scenarios import run_scenarios
from epijax.study.decisions.sensitivity import run_sensitivity
from epijax.study.demo import synthetic_outbreak
from epijax.study.file import read_study
from epijax.study.fitting import fit_setup
from epijax.study.options import Options, load_region, with_options
from epijax.study.results import strict
from epijax.study.setup import set_up
from epijax.study.summary import shown


def demo(*, seed: int | None = None, out: str | Path | None = None, overwrite: bool = False) -> Run:
    """Make up an outbreak, fit it beside the truth, and weigh scenarios and interventions. It needs no network."""
    study = with_options(read_study("demo"), Options(settings={"seed": seed}))
    with computing():
        table, truth = synthetic_outbreak(study.spec.seed, study.spec.days or 0)
        dataset = load_region(study, Options(table))
        setup = set_up(study, dataset.table)
        folder = reserve(out, overwrite, "fit", study, setup, dataset)
        results = fit_setup(setup, dataset)
        results.summary["truth"] = strict({name: shown(setup, name, value) for name, value in truth.items()})
        for analysis in (run_scenarios, run_sensitivity, run_optimize):
            results = analysis(basis_of(results, None))
    return finish(results, folder)
