"""A disease's waiting times, from a preset or from flags, as parameters of any study that reads them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from epijax._errors import InputError
from epijax._record import Document
from epijax.catalog.diseases import Wait, preset
from epijax.data.daily.observed import Observed
from epijax.data.series import DEATHS
from epijax.model.structure import MOST_STAGES
from epijax.study.files.file import Study
from epijax.study.files.schema import ParameterSpec

# The names of each wait's mean, and of its sd over its mean.
GENERATION, DELAY, DEATH = ("generation_time", "generation_cv"), ("delay", "delay_cv"), ("death_lag", "death_cv")
# A study describes these for any date that its counts may have. A preset's are to and from onset.
_ABOUT = {
    DELAY: "the mean time from infection to the onset of symptoms, in days",
    DEATH: "the mean time from the onset of symptoms to death, in days",
}
_MEAN_REACH, _CV_REACH = 3, 2  # times a figure's ±, at which a preset's priors are cut
_NARROWEST = 1 / 6  # a preset's generation time has at most 36 stages
_LONGEST = 365  # days
Moments = str | Sequence[float]


def _reads(study: Study, names: Sequence[str]) -> bool:
    text = study.spec.model_dump_json(exclude_none=True) + " ".join(study.model.parameters if study.model else ())
    return all(re.search(rf"\b{name}\b", text) for name in names)


def _refuse_unless_read(study: Study, flag: str, names: Sequence[str]) -> None:
    if not _reads(study, names):
        raise InputError(
            f"{flag} sets {' and '.join(names)}, which {study.name} does not have. "
            "Use the study `outbreak`, or give your model parameters of those names."
        )


def set_by_flags(
    study: Study, document: Document, disease: str | None, generation_time: Moments | None, delay: Moments | None
) -> None:
    """Put the flags for a disease in the study's `document`, in the place of what it says."""
    if disease is not None:
        _refuse_unless_read(study, "--disease", GENERATION)
        preset(disease)
        stated = document["parameters"].items()
        document["parameters"] = {name: entry for name, entry in stated if name not in (*GENERATION, *DELAY)}
        document["disease"] = disease
    for flag, given, names in (("--generation-time", generation_time, GENERATION), ("--delay", delay, DELAY)):
        if given is not None:
            _refuse_unless_read(study, flag, names)
            mean, sd = _moments(flag, given, may_be_0=names == DELAY)
            entries = dict(zip(names, (mean, sd / mean if mean else 0.0), strict=True))
            document["parameters"] = entries | document["parameters"] | entries  # first, for the others to use
    if disease is not None or generation_time is not None:
        document.pop("no_rt", None)


def _moments(flag: str, given: Moments, may_be_0: bool) -> tuple[float, float]:
    try:
        mean, sd = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"{flag} is {given!r}. Give a mean and an sd in days, as in {flag} 5.2,1.7.") from None
    if not (0 <= mean <= _LONGEST and 0 <= sd <= 3 * mean and (may_be_0 or sd > 0)):
        raise InputError(
            f"{flag} has a mean of {mean:g} and an sd of {sd:g}. Give a mean {'from' if may_be_0 else 'above'} 0 and "
            f"up to {_LONGEST} days, and an sd {'from' if may_be_0 else 'above'} 0 and up to three times the mean."
        )
    if not may_be_0 and sd < (least := mean / math.sqrt(MOST_STAGES)):
        raise InputError(
            f"{flag} has an sd of {sd:g}, and the least that can be solved for is a seventh of the mean. Give "
            f"{mean:g},{math.ceil(100 * least) / 100:g}, which changes Rt very little."
        )
    return mean, sd


def with_preset(study: Study, observed: Observed, notes: list[str]) -> Study:
    """Fill in from the preset what the study's own parameters do not give.

    The preset's delay is to onset, so it takes cases by onset.
    """
    if study.spec.disease is None:
        return study
    with study.at("disease"):
        _refuse_unless_read(study, "`disease`", GENERATION)
        disease, stated = preset(study.spec.disease), study.spec.parameters
    waits = {GENERATION: disease.generation}
    waits |= {DELAY: disease.incubation} if disease.incubation else {}
    waits |= {DEATH: disease.death} if disease.death and DELAY[0] not in stated and observed.has(DEATHS) else {}
    used = {names: wait for names, wait in waits.items() if names[0] not in stated and _reads(study, names)}
    entries = {name: entry for names, wait in used.items() for name, entry in _entries(names, wait).items()}
    notes += [
        f"{disease.title}: the {wait.kind} has a mean of {wait.mean} and an sd of {wait.sd} days ({wait.source}). "
        f"{wait.provenance}"
        for wait in used.values()
    ]
    caution = f"The preset is for {disease.title}. {disease.caution}"
    cautions = [caution] if disease.caution and GENERATION in used else []
    if DELAY in used:
        cautions.append(
            "The counts are taken to be by date of onset. If they are by date of report, admission or death, Rt is "
            "dated too late by the days between: give the whole delay from infection with --delay MEAN,SD."
        )
    # What only a [with] table has stays there.
    tables = {
        key: table.model_copy(
            update={"parameters": {name: entries.pop(name, own) for name, own in table.parameters.items()}}
        )
        for key, table in (study.spec.with_ or {}).items()
    }
    update = {
        "parameters": entries | stated,
        "with_": tables,
        "cautions": [*study.spec.cautions, *cautions],
        "disease": None,
    }
    return replace(study, spec=study.spec.model_copy(update=update))


def _entries(names: tuple[str, str], wait: Wait) -> dict[str, ParameterSpec]:
    def lognormal(
        value: float, error: float, reach: float, least: float = 0.0, about: str | None = None
    ) -> ParameterSpec:
        bounds = (max(least, value * math.exp(-reach * error)), value * math.exp(reach * error))
        return ParameterSpec(value=value, bounds=bounds, fixed=True, prior={"lognormal": [value, error]}, about=about)

    mean, sd = wait.mean, wait.sd
    least_cv = _NARROWEST if names == GENERATION else 0.0
    return {
        names[0]: lognormal(mean.value, mean.error / mean.value, _MEAN_REACH, about=_ABOUT.get(names)),
        names[1]: lognormal(sd.value / mean.value, sd.error / sd.value, _CV_REACH, least_cv),
    }
