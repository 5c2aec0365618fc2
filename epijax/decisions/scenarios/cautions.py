"""Changes that a model's structure makes useless or misleading."""

from collections.abc import Sequence

import numpy as np

from epijax._wording import listed
from epijax.data.series import DEATHS
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import changed_names
from epijax.decisions.scenarios.changed_pulses import pulses_cut_short
from epijax.decisions.scenarios.experiment import Experiment
from epijax.decisions.scenarios.members import ScenarioMember
from epijax.execute.layout.batching import joined
from epijax.infer.estimate import Draws
from epijax.model.groups.strata import by_stratum
from epijax.model.model import equations_of
from epijax.outcomes.faults import NEGLIGIBLE
from epijax.solve.projection import Projection, projected

_MOST_CHECKED = 24  # scenarios of a grid whose pulses and overdrafts are checked


def cautions_about(experiment: Experiment) -> list[str]:
    baseline, members, projection = experiment.baseline, experiment.members, experiment.projection
    warnings = list(dict.fromkeys(text for member in members for text in member.warnings))
    if confined := _only_detected_die(baseline, projection):
        warnings.append(
            f"In this model only detected cases die, so a change to {confined} that finds more cases adds "
            "deaths by itself. Judge it by infections."
        )
    if unread := _read_only_on_day_zero(baseline, members):
        warnings.append(
            f"Only the initial values read {unread}, so a later change to that does nothing. Give the change "
            "start = 0 and its scenario counterfactual = true, or move people by a flow, such as vaccination."
        )
    if shares := _rewriting_the_past(baseline, members):
        warnings.append(
            f"An output multiplies a running total by {shares}, so a change to that rewrites all the days before "
            "it too. Put it in a flow, and take the total of that."
        )
    for member in members[:_MOST_CHECKED]:
        warnings += [
            f"Under “{member.name}” the pulse {pulse} asks for a negative number, or for more than all of a "
            "compartment, and moves only those who are there. Check the change: a share runs from 0 to 1."
            for pulse in pulses_cut_short(baseline, member.changes)
        ]
    warnings += _overdrafts(experiment)
    stated = [name for name, scenario in baseline.setup.spec.scenarios.items() if scenario.counterfactual]
    run = {
        name: [each for each in members if each.name == name or each.name.startswith(f"{name} (")] for name in stated
    }
    idle = [name for name, own in run.items() if own and not any(each.counterfactual for each in own)]
    if idle and baseline.setup.today:
        warnings.append(
            f"Nothing changes before the data end, although it is declared a counterfactual, in: {'; '.join(idle)}. "
            "To change the past, give an earlier start."
        )
    return warnings


def _overdrafts(experiment: Experiment) -> list[str]:
    """Warn where a number that is added to a flow, or that it is set to, takes more people than there are."""
    baseline, members = experiment.baseline, experiment.members[:_MOST_CHECKED]
    equations = equations_of(baseline.setup.model)
    changes = (change for member in members for change in member.changes if change.operation != "scale")
    changed = changed_names(changes) & set(baseline.setup.model.flows)
    drained = [flow.source for flow in equations.flows if flow.source and equations.reads([flow.name]) & changed]
    if not drained or baseline.estimate.kind == Draws.RUNS:  # whole people never leave an empty compartment
        return []
    sources, steps = equations.parts_of_each(dict.fromkeys(drained)), int(experiment.projection.steps)
    projection = baseline.projection(sources, experiment.projection.names).at_steps(max(steps, baseline.estimate.steps))
    people = joined(projected(projection, baseline.typical, experiment.changes(slice(len(members)))))
    is_below = np.nanmin(people, axis=2) < -NEGLIGIBLE * np.abs(people[0]).max()
    return [
        f"Under “{member.name}” the count goes below zero in {listed(np.compress(below, sources).tolist())}, so do not "
        "rely on it. A number that is added to a flow, or that it is set to, goes on when nobody is left. Change a "
        "parameter of a flow such as doses * (S > 0) instead."
        for member, below in zip(members, is_below & ~is_below[0], strict=True)
        if below.any()
    ]


def _only_detected_die(baseline: Baseline, projection: Projection) -> str:
    """Return the changed names that act on detection, if the undetected cannot die."""
    model = baseline.setup.model
    equations, hidden = equations_of(model), set(model.undetected)
    dead = equations.reads([DEATHS]) & set(equations.compartments)
    dying = {flow.source for flow in equations.flows if flow.target in dead}
    if not dying or not hidden or dying & hidden:
        return ""
    entries = [flow for flow in equations.flows if flow.source in hidden and flow.target in dying]
    optional = [
        flow.name
        for flow in entries
        if any(f.source == flow.source and f.target not in hidden | dying for f in equations.flows)
    ]
    return ", ".join(sorted(equations.reads(optional) & set(projection.names)))


def _rewriting_the_past(baseline: Baseline, members: Sequence[ScenarioMember]) -> str:
    """Return the names, changed after day 0, that a total reads beside its sum, as in `share * total(infection)`."""
    changes = (change for member in members for change in member.changes if np.ptp(change.weight))
    changed = changed_names(changes)
    read = changed & equations_of(baseline.setup.model).reads(baseline.setup.totals)
    return ", ".join(sorted(name.removesuffix(by_stratum("")) for name in read))


def _read_only_on_day_zero(baseline: Baseline, members: Sequence[ScenarioMember]) -> str:
    """Return the names that are changed after day 0, and that nothing reads by then."""
    equations = equations_of(baseline.setup.model)
    changes = (change for member in members for change in member.changes if not change.weight[0])
    changed = changed_names(changes)
    at_first = equations.reads(name for _, formula in equations.initial for name in formula.names)
    later = equations.reads([*equations.acting, *dict(equations.outputs)], lagged=True)
    return ", ".join(sorted(changed & at_first - later))
