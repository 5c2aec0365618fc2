"""Scenarios on every region of a batch, in one sweep, and on their total."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from epijax._errors import optional
from epijax._progress import listening, step
from epijax._wording import counted, listed, said_once
from epijax.decisions.baseline import Baseline
from epijax.decisions.regions import Baselines, stacked
from epijax.decisions.scenarios.burden import Period
from epijax.decisions.scenarios.cautions import cautions_about
from epijax.decisions.scenarios.comparison import (
    MOST_DRAWN,
    Asked,
    Compared,
    SampledDraws,
    Scenarios,
    compared,
    sampling_of,
    scenarios_part,
)
from epijax.decisions.scenarios.experiment import Experiment, Frame, scenarios_experiment
from epijax.decisions.scenarios.members import chosen_members
from epijax.decisions.scenarios.outcomes import Listed, listed_on, said
from epijax.decisions.scenarios.postponement import LOOKING_LATER, averted_later, in_all
from epijax.decisions.scenarios.solutions import swept
from epijax.decisions.scenarios.total import TotalSolutions, paired_draws
from epijax.infer.estimate import Draws
from epijax.runs.analyses import Finding


def run_over_regions(batch: Baselines, asked: Asked) -> Finding:
    experiments, warnings = batch.each(lambda baseline: _experiment(baseline, asked))
    summed = batch.summed(experiments, warnings)
    total = TotalSolutions({region: experiments[region] for region in summed}, batch.is_joint)
    members, name = experiments[summed[0]].members, batch.name_of_total
    asked.check(total.frame, len(members), 1 + len(experiments))
    sampling = sampling_of(total.frame, asked.samples, name)
    found, dated = dict[str, Compared](), _on_dates(asked, total.frame)
    with (
        step(
            f"Running {counted(len(members), 'scenario')} in {counted(len(experiments), 'region')}", len(experiments)
        ) as advance,
        listening(None),
    ):
        for region, solutions in swept(experiments):
            experiment = experiments[region] = solutions.experiment
            own = [listed_on(experiment.frame, member) for member in experiment.members]
            its_draws = sampling and _of_region(sampling, region, experiment.frame, total.frame, batch.is_joint)
            found[region] = compared(solutions, experiment.members, own, dated, its_draws, with_courses=False)
            if region in summed:
                total.add(region, solutions)
            advance(1)
    in_total = _listed_in_total({region: experiments[region] for region in summed}, total.frame)
    found = {
        name: compared(total, members, in_total, dated, sampling),
        **{region: found[region] for region in experiments},
    }
    if any(each.open_ended for each in found.values()) and total.frame.burdens:
        with optional(LOOKING_LATER, warnings):
            later = averted_later(experiments, asked.only, MOST_DRAWN)
            for region, averted in (later | {name: in_all([later[region] for region in summed])}).items():
                found[region].add_postponement(averted)
    if total.frame.estimate.kind == Draws.NONE:
        warnings.append("The total has no range, as a region has no draws. For ranges, run the batch with --intervals.")
    elif not batch.is_joint and len(summed) > 1:
        warnings.append(
            f"The total's ranges take the errors of {listed(summed)} to be independent. An assumption that is wrong "
            "in all of them is not allowed for."
        )
    warnings += [f"In the total: {text}" for text in found[name].warnings]
    warnings += _of_regions({region: found[region] for region in experiments})
    warnings += said_once({region: [*each.warnings, *cautions_about(each)] for region, each in experiments.items()})
    part = scenarios_part(found[name], experiments[summed[0]].frame.capacity, warnings)
    part = part.changed(total=name, summed=len(summed), until=total.frame.dates[total.frame.today].date())
    return Finding(Scenarios.verb, part, stacked({region: each.tables for region, each in found.items()}), asked.flags)


def _of_regions(found: Mapping[str, Compared]) -> Iterator[str]:
    """Say each doubt once, with the regions and the scenarios that it is of."""
    if postponing := [region for region, each in found.items() if each.postponements]:
        yield (
            f"In {counted(len(postponing), 'region')} ({listed(postponing)}), a scenario postpones part of a wave past "
            "the last day. `postponed` in scenarios.csv says how much. Give more --days to count it."
        )
    for lead in dict.fromkeys(lead for each in found.values() for lead in each.doubts):
        regions = defaultdict[str, list[str]](list)
        for region, each in found.items():
            for name in each.doubts.get(lead, ()):
                regions[name].append(region)
        yield from said({lead: [f"{name}, in {listed(own)}" for name, own in regions.items()]})


def _experiment(baseline: Baseline, asked: Asked) -> Experiment:
    return scenarios_experiment(baseline, chosen_members(baseline, asked.only), asked.doses)


def _on_dates(asked: Asked, total: Frame) -> Asked:
    """Turn day numbers into dates, so that every region counts the same days."""
    periods = [
        Period(*(total.dates[day].date() if isinstance(day, int) else day for day in period))
        for period in asked.periods
    ]
    return replace(asked, periods=periods)


def _of_region(sampling: SampledDraws, region: str, own: Frame, total: Frame, is_joint: bool) -> SampledDraws:
    """Return the region's draws that are in the total's samples, so that each sample adds up."""
    if not (count := len(total.estimate.draws)):
        return sampling._replace(location=region)
    draws = paired_draws(region, len(own.estimate.draws), count, is_joint)
    return SampledDraws(draws[sampling.draws % len(draws)], region, sampling.origin)


def _listed_in_total(experiments: Mapping[str, Experiment], total: Frame) -> list[Listed]:
    """List each scenario from the first day on which it changes anything in any region."""
    by_region = [
        [(listed_on(each.frame, member), (each.frame.dates[0] - total.dates[0]).days) for member in each.members]
        for each in experiments.values()
    ]
    return [
        rows[0][0]._replace(
            counterfactual=any(own.counterfactual for own, _ in rows),
            first_day=min((own.first_day + since for own, since in rows if own.first_day is not None), default=None),
        )
        for rows in zip(*by_region, strict=True)
    ]
