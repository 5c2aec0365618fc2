"""What the command line, or a verb's arguments, change in a study."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from datetime import date
from pathlib import Path
from typing import Any, Self, TypeAlias

import pandas as pd

from epijax._errors import InputError
from epijax._time import stamp
from epijax.data.places.names import readings
from epijax.data.reading import reading_of
from epijax.data.series import named_by
from epijax.data.time.dates import as_moment
from epijax.study.files.disease import Moments, set_by_flags
from epijax.study.files.file import Study, checked
from epijax.study.model.population import stated_size

DataLike: TypeAlias = str | Path | pd.DataFrame
Data: TypeAlias = DataLike | Sequence[DataLike] | None

# The arguments that several verbs share, and the key of a study that each sets.
_SHARED_SETTINGS = {
    "seed": "seed",
    "stochastic": "stochastic.enabled",
    "runs": "stochastic.runs",
    "particles": "stochastic.particles",
}
_KEPT_BY = {"zeros": "faults.pauses", "backlogs": "faults.backlogs"}
_QUICKEST, _ITS_CHAINS = "hmc", 8


@dataclass(frozen=True)
class Options:
    """The options that verbs share. Each field but `settings` is the argument that `epijax.fit` describes."""

    data: Data = None
    _: KW_ONLY
    region: str | None = None
    population: float | None = None
    start: date | str | int | None = None
    until: date | str | int | None = None
    columns: Mapping[str, str] | None = None
    reading: Mapping[str, object] | None = None  # the other fields of a Reading
    settings: Mapping[str, object] = field(default_factory=dict)  # "fit.starts" and the like; None changes nothing
    disease: str | None = None
    generation_time: Moments | None = None
    delay: Moments | None = None
    keep: str | Sequence[str] | None = None  # the kinds of artefact that are real

    @classmethod
    def from_arguments(
        cls, arguments: Mapping[str, Any], settings: Mapping[str, object] | None = None, *, many_regions: bool = False
    ) -> Self:
        """Gather the shared options from a verb's `arguments`, which are its `locals()`.

        `settings` are those that only this verb has. A verb for `many_regions` chooses them when it loads the data.
        """
        given = {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        shared = {key: arguments.get(name) for name, key in _SHARED_SETTINGS.items()}
        if not shared["stochastic.enabled"]:
            shared["stochastic.enabled"] = None  # the default, False, must not overrule the study
        if many_regions:
            given["region"] = None
        given["settings"] = {**(settings or {}), **shared}
        return cls(**given)

    @property
    def is_of_a_disease(self) -> bool:
        return any(each is not None for each in (self.disease, self.generation_time, self.delay))

    @property
    def asks_for_stochastic(self) -> bool:
        return bool(self.settings.get("stochastic.enabled"))

    @property
    def sources(self) -> list[DataLike]:
        return sources_in(self.data)


def sources_in(data: Data) -> list[DataLike]:
    if data is None:
        return []
    return [data] if isinstance(data, str | Path | pd.DataFrame) else list(data)


def as_names(given: str | Sequence[str] | None) -> list[str]:
    """Return an argument that takes one name, several or none, as a list."""
    return [given] if isinstance(given, str) else list(given or ())


def with_options(study: Study, options: Options) -> Study:
    document = study.spec.model_dump(exclude_none=True, by_alias=True)
    document |= {key: getattr(study.spec, key).model_dump(exclude_unset=True) for key in ("sample", "fit")}
    data = document["data"]
    if options.region and "region" in data and not readings(options.region) & readings(data["region"]):
        data.pop("population", None)
    reading = reading_of(options.reading or {})
    settings = {
        "data.region": options.region,
        "data.population": options.population,
        "data.start": as_moment(options.start, "--start"),
        "data.until": as_moment(options.until, "--until"),
        **{f"data.{key}": value for key, value in (options.reading or {}).items()},
        "data.columns": _with_columns(data["columns"], options.columns or {}),
        "data.where": data["where"] | {key: list(values) for key, values in reading.where.items()},
        "data.bands": data.get("bands", {}) | {key: list(edges) for key, edges in reading.bands.items()} or None,
        "data.as_of": as_moment(reading.as_of, "--as-of"),
        **dict.fromkeys(_rules_kept(options), "keep"),
        **options.settings,
    }
    if options.population and stated_size(study.spec) is not None:
        document["parameters"]["N"] = {"value": float(options.population), "about": study.spec.parameters["N"].about}
    set_by_flags(study, document, options.disease, options.generation_time, options.delay)
    for path, value in settings.items():
        if value is not None:
            *tables, key = path.split(".")
            (document.setdefault(tables[0], {}) if tables else document)[key] = (
                value.item() if hasattr(value, "item") else value
            )
    spec = checked(document, "The options")
    for key in ("runs", "particles"):
        if options.settings.get(f"stochastic.{key}") is not None and not spec.by_chance:
            raise InputError(f"--{key} is for a stochastic run. Add --stochastic, or leave it out.")
    for key, own in (("fit.method", "likelihood"), ("sample.method", None)):
        if spec.by_chance and options.settings.get(key) not in (None, own):
            raise InputError(
                "A stochastic run has its own method, a particle filter. Leave out --method, or --stochastic."
            )
    start, until = spec.data.start, spec.data.until
    if isinstance(start, date) and isinstance(until, date) and start >= until:
        raise InputError(
            f"The start, {stamp(start)}, is not before the last day, {stamp(until)}. Change --start or --until."
        )
    return replace(study, spec=spec)


def _rules_kept(options: Options) -> list[str]:
    kinds = as_names(options.keep)
    if unknown := [kind for kind in kinds if kind not in _KEPT_BY]:
        raise InputError(f"--keep is {unknown[0]!r}. Give zeros, backlogs, or one --keep for each.")
    if options.until is not None and (options.reading or {}).get("absent") == "zero":
        kinds.append("zeros")  # the user has said that there was no case up to that day
    return [_KEPT_BY[kind] for kind in kinds]


def with_quickest_sampler(study: Study) -> Study:
    """Return the study with the quickest sampler, if it leaves the choice open.

    A stated number of draws keeps its four chains, and so its total.
    """
    sample = study.spec.sample
    method = sample.method if "method" in sample.model_fields_set else _QUICKEST
    is_open = method == _QUICKEST and "chains" not in sample.model_fields_set and sample.draws is None
    sample = sample.model_copy(update={"method": method, "chains": _ITS_CHAINS if is_open else sample.chains})
    return replace(study, spec=study.spec.model_copy(update={"sample": sample}))


def _with_columns(stated: Mapping[str, str], given: Mapping[str, str]) -> dict[str, str]:
    """Merge the `given` columns into those `stated`. A flag replaces whatever the study says of the same series."""
    names = {found[0] for key in given if (found := named_by(key))}
    return {key: header for key, header in stated.items() if (named_by(key) or ("",))[0] not in names} | dict(given)
