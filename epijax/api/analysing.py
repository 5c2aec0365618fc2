"""What the verbs that add an analysis to a finished run have in common."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from epijax._errors import InputError
from epijax.api.run import Run, load, results_of, store
from epijax.decisions.baseline import Baseline, baseline_of
from epijax.runs.analyses import Finding, with_finding
from epijax.runs.estimates import estimated_in
from epijax.runs.summary import kinds_of_analysis
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options

INSTEAD_OF_STOCHASTIC = "Compare values with `epijax scenarios`, or repeat the run without --stochastic."


def open_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else load(run)


def baseline_for(
    run: Run,
    days: int | None,
    plans: str | Path | Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
) -> Baseline:
    """Return the run's estimate carried on to `days`, with the tables of the study `plans` and then `settings`."""
    baseline = baseline_of(estimated_in(results_of(run)), days)
    study = baseline.setup.study
    if plans is not None:
        other = read_study(plans, model=run.summary["model"])
        known = dict.fromkeys(table for kind in kinds_of_analysis().values() for table in kind.study_tables)
        tables = {key: getattr(other.spec, key) for key in known if key in other.spec.model_fields_set}
        if not tables:
            raise InputError(f"{other.name} has none of the tables {', '.join(known)}. Add one.")
        study = replace(study, spec=study.spec.model_copy(update=tables), name=other.name, text=other.text)
    study = with_options(study, Options(settings=settings or {}))
    return replace(baseline, setup=replace(baseline.setup, study=study))


def add_finding(run: Run, baseline: Baseline, finding: Finding, out: str | Path | None, overwrite: bool) -> Run:
    """Return the run with the finding, saved in `out`, which may be the run's own folder."""
    added = Run(with_finding(results_of(run), baseline.setup, finding))
    if out is not None and run.folder is not None and Path(out).resolve() == run.folder.resolve():
        store(added, run.folder)
    elif out is not None:
        added.save(out, overwrite=overwrite)
    return added
