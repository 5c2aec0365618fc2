"""The verbs that add to a finished run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from epijax._errors import InputError
from epijax._time import unit_of
from epijax.api.run import Run, load, results_of, store
from epijax.decisions.baseline import Baseline, baseline_of
from epijax.decisions.control.optimize import run_optimize
from epijax.decisions.scenarios.comparison import run_scenarios
from epijax.decisions.scenarios.overlay import overlay_of
from epijax.decisions.sensitivity.analysis import run_sensitivity
from epijax.execute.compiling.runtime import computing
from epijax.runs.analyses import Finding, with_finding
from epijax.runs.estimates import estimated_in
from epijax.runs.summary import ModelSummary
from epijax.study.files.file import read_study
from epijax.study.files.options import Data, Options, with_options
from epijax.study.model.stochastic import refuse_chance

Day = date | str | int
RunLike = Run | str | Path
Plans = str | Path | Mapping[str, object] | None
_TABLES = ("scenarios", "capacity", "sensitivity", "optimize")
_INSTEAD = "Compare values with `epijax scenarios`, or repeat the run without --stochastic."


def scenarios(
    run: RunLike,
    *,
    study: Plans = None,
    scenario: str | Sequence[str] | None = None,
    set: Mapping[str, float | Sequence[float]] | None = None,
    scale: Mapping[str, float | Sequence[float]] | None = None,
    start: Day | Sequence[Day] | None = None,
    until: Day | None = None,
    ramp: int | None = None,
    counterfactual: bool = False,
    capacity: Mapping[str, float] | None = None,
    hub: Data = None,
    days: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Run scenarios on every draw of a run, and compare each with the baseline draw by draw.

    Args:
        run: A fit, a sample or a simulation, or its folder.
        study: A study file or dictionary whose `scenarios`, `capacity`, `sensitivity` and `optimize` tables replace
            the run's own. It needs no other key.
        scenario: The names of those to run. By default, all.
        set: With `scale`, one scenario in place of the study's: `{"alpha": 0.3}`, or lists for a grid.
        start: Its first day. By default, the day after the data.
        until: Its last day.
        ramp: The days over which it comes in.
        counterfactual: Let it change the past.
        capacity: Occupancies to watch and their limits, as `{"icu": 5000}`.
        hub: Other groups' forecasts, as hub files, to lay over the run's.
        days: The last day, counted from the start.
        out: Where to save the run with its scenarios. It may be the run's own folder.
        overwrite: Let it replace a different run in `out`.
    """
    when = {key: value for key, value in (("start", start), ("until", until), ("ramp", ramp)) if value is not None}
    given = [
        (key, name, value) for key, part in (("set", set), ("scale", scale)) for name, value in (part or {}).items()
    ]
    if (when or counterfactual) and not given:
        raise InputError("--start, --until, --ramp and --counterfactual go with --set or --scale. Add one of those.")
    with computing():
        opened = _loaded(run)
        when = {key: _day_from_flag(value, opened) for key, value in when.items()}
        changes = [{"parameter": name, key: value, **when} for key, name, value in given]
        own = {"what if": {"changes": changes, "counterfactual": counterfactual}} if given else None
        opened, baseline = _opened(opened, study, days, {"scenarios": own, "capacity": capacity or None})
        files = Options(hub).sources
        overlay = overlay_of(files, opened.summary["region"]) if files else None
        only = [scenario] if isinstance(scenario, str) else scenario or ()
        return _added(opened, baseline, run_scenarios(baseline, only, overlay), out, overwrite)


def sensitivity(
    run: RunLike,
    *,
    study: Plans = None,
    parameter: str | Sequence[str] | None = None,
    change: float | None = None,
    samples: int | None = None,
    days: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Vary a run's parameters: curves for each alone, exact elasticities over time, and Sobol indices.

    Args:
        parameter: Those to vary. By default, the study's choice or else all that matter.
        change: By how much, either way, as a fraction. By default, 0.1.
        samples: The size of the Sobol sample.

    The other arguments are those of `scenarios`.
    """
    settings = {
        "sensitivity.parameters": parameter or None,
        "sensitivity.change": change,
        "sensitivity.samples": samples,
    }
    with computing():
        opened, baseline = _opened(run, study, days, settings | {"seed": seed})
        refuse_chance(baseline.setup.study, "A sensitivity analysis", _INSTEAD)
        return _added(
            opened,
            baseline,
            run_sensitivity(baseline, results_of(opened).tables.get("data"), opened.summary["seed"]),
            out,
            overwrite,
        )


def optimize(
    run: RunLike,
    *,
    study: Plans = None,
    cap: Mapping[str, float] | None = None,
    share: float | None = None,
    scenario: str | None = None,
    every: int | None = None,
    most_change: float | None = None,
    days: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Find the mildest schedule of interventions that keeps occupancies or totals under their caps.

    Args:
        cap: The most that each series may reach, as `{"icu": 5000}` or `{"deaths": 2e5}`.
        share: The share of the run's draws in which the caps must hold. By default, 0.9.
        scenario: The study's scenario that holds without intervention.
        every: Days between changes of policy.
        most_change: The most that a lever's strength, from 0 to 1, may move at a time.

    The other arguments are those of `scenarios`.
    """
    given = {"cap": cap or None, "share": share, "scenario": scenario, "every": every, "most_change": most_change}
    with computing():
        opened, baseline = _opened(run, study, days, {f"optimize.{key}": value for key, value in given.items()})
        refuse_chance(baseline.setup.study, "The search for a schedule", _INSTEAD)
        return _added(opened, baseline, run_optimize(baseline, results_of(opened).tables["trajectory"]), out, overwrite)


def _day_from_flag(day: Day | Sequence[Day], run: Run) -> Day | Sequence[Day]:
    """Read "22" as week 22 if the run's time is in numbered weeks, or the like, and else as days from its start."""
    summary = results_of(run).summary
    if not (isinstance(day, str) and day.isdecimal() and isinstance(summary, ModelSummary)):
        return day
    return f"{unit} {day}" if (unit := unit_of(summary.window.start)) else int(day)


def _loaded(run: RunLike) -> Run:
    return run if isinstance(run, Run) else load(run)


def _opened(run: RunLike, plans: Plans, days: int | None, settings: Mapping[str, object]) -> tuple[Run, Baseline]:
    opened = _loaded(run)
    baseline = baseline_of(estimated_in(results_of(opened)), days)
    study = baseline.setup.study
    if plans is not None:
        other = read_study(plans, model=opened.summary["model"])
        tables = {key: getattr(other.spec, key) for key in _TABLES if key in other.spec.model_fields_set}
        if not tables:
            raise InputError(f"{other.name} has none of the tables {', '.join(_TABLES)}. Add one.")
        study = replace(study, spec=study.spec.model_copy(update=tables), name=other.name, text=other.text)
    return opened, replace(
        baseline, setup=replace(baseline.setup, study=with_options(study, Options(settings=settings)))
    )


def _added(run: Run, baseline: Baseline, finding: Finding, out: str | Path | None, overwrite: bool) -> Run:
    added = Run(with_finding(results_of(run), baseline.setup, finding))
    if out is not None and run.folder is not None and Path(out).resolve() == run.folder.resolve():
        store(added, run.folder)
    elif out is not None:
        added.save(out, overwrite=overwrite)
    return added
