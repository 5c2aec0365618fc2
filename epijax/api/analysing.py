"""What the verbs that add an analysis to a finished run have in common."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from epijax._errors import InputError
from epijax.api.run import Run, load, results_of, store
from epijax.decisions.baseline import Baseline, baseline_of
from epijax.decisions.regions import Baselines, analysed, baselines_of
from epijax.execute.compiling.runtime import computing
from epijax.runs.analyses import Finding, with_finding
from epijax.runs.estimates import estimated_in
from epijax.runs.regions import regions_in
from epijax.runs.results import Results
from epijax.runs.summary import BatchSummary, kinds_of_analysis
from epijax.study.files.file import Study, read_study
from epijax.study.files.options import Options, as_names, with_options
from epijax.study.files.scenario_files import with_covariates_held

NOT_A_BATCH = "--region chooses among the regions of a batch, and this run has one. Leave it out."


@dataclass(frozen=True)
class AnalysisScope:
    """What an analysis covers, and what it changes in the run's study."""

    days: int | None = None
    plans: str | Path | Mapping[str, object] | None = None  # a study whose tables replace the run's
    settings: Mapping[str, object] = field(default_factory=dict)  # and then these keys
    region: str | Sequence[str] | None = None  # of a batch

    @property
    def regions(self) -> list[str]:
        return as_names(self.region)


def open_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else load(run)


def with_analysis(
    run: Run | str | Path,
    analyse: Callable[[Baseline], Finding],
    scope: AnalysisScope,
    out: str | Path | None,
    overwrite: bool,
    of_a_batch: Callable[[Baselines], Finding] | None = None,
) -> Run:
    """Return the run with its analysis, saved in `out`, which may be the run's own folder.

    The regions of a batch are analysed one by one, unless `of_a_batch` takes them together.
    """
    run = open_run(run)
    with computing():
        if isinstance((results := results_of(run)).summary, BatchSummary):
            batch = _baselines_for(results, scope)
            finding = of_a_batch(batch) if of_a_batch else analysed(batch, analyse)
            chosen = "".join(f" --region {shlex.quote(name)}" for name in batch.regions) if scope.regions else ""
            finding = finding._replace(flags=finding.flags + chosen)
            baseline = batch.earliest
        elif scope.regions:
            raise InputError(NOT_A_BATCH)
        else:
            baseline = baseline_of(estimated_in(results), scope.days)
            baseline = _with_plans(baseline, _plans_in(scope, baseline), scope)
            finding = analyse(baseline)
    added = Run(with_finding(results, baseline.setup, finding))
    if out is not None and run.folder is not None and Path(out).resolve() == run.folder.resolve():
        store(added, run.folder)
    elif out is not None:
        added.save(out, overwrite=overwrite)
    return added


def _baselines_for(results: Results[BatchSummary], scope: AnalysisScope) -> Baselines:
    batch = baselines_of(regions_in(results, scope.regions), results.tables["data"], scope.days)
    plans = _plans_in(scope, batch.earliest)
    return replace(batch, regions={name: _with_plans(each, plans, scope) for name, each in batch.regions.items()})


def _plans_in(scope: AnalysisScope, baseline: Baseline) -> Study | None:
    return (
        None if scope.plans is None else with_covariates_held(read_study(scope.plans, model=baseline.setup.model.name))
    )


def _with_plans(baseline: Baseline, plans: Study | None, scope: AnalysisScope) -> Baseline:
    study = baseline.setup.study
    if plans is not None:
        known = dict.fromkeys(table for kind in kinds_of_analysis().values() for table in kind.study_tables)
        tables = {key: getattr(plans.spec, key) for key in known if key in plans.spec.model_fields_set}
        if not tables:
            raise InputError(f"{plans.name} has none of the tables {', '.join(known)}. Add one.")
        study = replace(study, spec=study.spec.model_copy(update=tables), name=plans.name, text=plans.text)
    study = with_options(study, Options(settings=scope.settings))
    return replace(baseline, setup=replace(baseline.setup, study=study))
