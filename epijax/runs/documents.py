"""A summary to and from the JSON of format 1."""

from datetime import date

from epijax._record import Document, strict
from epijax._time import numbered
from epijax.outcomes.metrics import PEAK
from epijax.runs.summary import Analysis, ByRegion, Interval, ModelSummary, Summary, kinds_of_analysis

_ONLY_IF_ANY = ("time_unit", "set_aside", "left_out_of_report", "stale_files", "unchecked")
_OF_A_POSTERIOR = ("median", "lower", "upper")


def document_of(summary: Summary) -> Document:
    document = {key: value for key, value in summary.document().items() if value or key not in _ONLY_IF_ANY}
    unknown = {key: document.pop(key) for key in summary.model_extra or () if key in document}  # a later version's
    document |= {verb: analysis.document() for verb, analysis in summary.analyses.items()} | unknown
    if not isinstance(summary, ModelSummary):
        return {**document, "parameters": document.get("parameters", {})}
    is_posterior = summary.command == "sample"

    def entry(interval: Interval) -> object:
        is_spelt_out = is_posterior and interval.value is not None
        return dict(zip(_OF_A_POSTERIOR, interval, strict=True)) if is_spelt_out else interval.value

    def ends(interval: Interval) -> object:
        return None if is_posterior or interval.lower is None else interval[1:]

    metrics = {name: Interval(*map(_as_number, interval)) for name, interval in summary.metrics.items()}
    # A posterior lists only what it sampled, and keeps each fixed value among the details.
    listed = {label: found for label, found in summary.parameters.items() if found.free or not is_posterior}
    return document | strict(
        {
            "parameters": {label: entry(found.interval) for label, found in listed.items()},
            "metrics": {name: entry(interval) for name, interval in metrics.items()},
            "metric_ranges": {name: ends(interval) for name, interval in metrics.items() if ends(interval)},
            "parameter_details": {
                label: {"free": found.free, "bounds": found.bounds, "from": found.since}
                | {"range": ends(found.interval), "flags": found.flags}
                | ({} if label in listed else {"value": found.interval.value})
                for label, found in summary.parameters.items()
            },
        }
    )


def _as_number(value: float | date | None) -> float | date | None:
    return moment.number if isinstance(value, date) and (moment := numbered(value)) else value


def summary_from(document: Document) -> Summary:
    """Read a summary. Raise a ValueError, KeyError, TypeError or AttributeError if it is not what epijax writes."""
    kinds = {command: kind for kind in Summary.__subclasses__() for command in kind.commands}
    kind = kinds[document["command"]]
    analyses = _analyses_in(document)
    document = {key: value for key, value in document.items() if key not in analyses}
    if kind is ModelSummary:
        values, ranges = document["parameters"], document.pop("metric_ranges")
        document["metrics"] = {name: _interval(entry, ranges.get(name)) for name, entry in document["metrics"].items()}
        if (unit := document.get("time_unit")) and PEAK in document["metrics"]:
            document["metrics"][PEAK] = [end if end is None else f"{unit} {end}" for end in document["metrics"][PEAK]]
        document["parameters"] = {
            label: {key: detail[key] for key in ("free", "bounds", "flags")}
            | {"interval": _interval(values.get(label, detail.get("value")), detail["range"]), "since": detail["from"]}
            for label, detail in document.pop("parameter_details").items()
        }
    return kind.model_validate(document | {"analyses": analyses})


def _analyses_in(document: Document) -> dict[str, Analysis]:
    """Read each analysis as its own kind. One whose kind is not known here is told by the command that repeats it."""
    kinds, found = kinds_of_analysis(), dict[str, Analysis]()
    for verb, entry in document.items():
        if document["command"] == "batch" and isinstance(entry, dict) and {"regions", "repeat"} <= entry.keys():
            found[verb] = ByRegion.model_validate(entry)
        elif verb in kinds and entry is not None:
            found[verb] = kinds[verb].model_validate(entry)
        elif isinstance(entry, dict) and str(entry.get("repeat")).startswith(f"epijax {verb} "):
            found[verb] = Analysis.model_validate(entry)
    return found


def _interval(entry: object, ends: list[object] | None) -> tuple[object, ...]:
    return tuple(entry[key] for key in _OF_A_POSTERIOR) if isinstance(entry, dict) else (entry, *(ends or (None, None)))
