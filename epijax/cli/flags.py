"""The flags that several commands share, and the reading of NAME=VALUE."""

from dataclasses import replace
from functools import partial
from operator import not_
from pathlib import Path

from epijax._errors import InputError
from epijax.cli.command import argument, option, switch


def pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str]:
    found = {}
    for item in given or ():
        name, sign, value = item.partition("=")
        if not (sign and name.strip() and value.strip()):
            raise InputError(f"{flag} {item!r} needs a name, = and a value, as in {flag} {example}.")
        found[name.strip()] = value.strip()
    return found


def grids(given: list[str] | None, flag: str, example: str) -> dict[str, list[float]]:
    texts = pairs(given, flag, example)
    try:
        return {name: list(map(float, text.split(","))) for name, text in texts.items()}
    except ValueError:
        raise InputError(f"{flag} needs numbers, as in {flag} {example}.") from None


def limits(given: list[str] | None, flag: str) -> dict[str, float]:
    found = grids(given, flag, "active=50000")
    if any(len(values) > 1 for values in found.values()):
        raise InputError(f"{flag} needs one number with no commas, as in {flag} active=50000.")
    return {name: values[0] for name, values in found.items()}


def or_none(given: object) -> object:
    """Treat an empty value as one that was not given."""
    return given or None


def _values_by_header(given: list[str] | None) -> dict[str, list[str]] | None:
    found: dict[str, list[str]] = {}
    for item in given or ():
        header, sign, value = item.partition("=")
        if not (sign and header.strip()):
            raise InputError(f"--where {item!r} needs a header, = and a value, as in --where pathogen=Influenza.")
        found.setdefault(header.strip(), []).append(value.strip())
    return found or None


def _bands(given: list[str] | None) -> dict[str, str] | None:
    return pairs(given, "--bands", "age=0,5,15,65") or None


def _folder(out: Path | None) -> Path:
    from epijax.runs.storage.folders import AUTOMATIC

    return out or AUTOMATIC


STUDY = argument(str, "STUDY", "A study file, or a built-in such as outbreak.")
STARTS = option(int, "N", "How many starting points.", min=1)
CHAINS = option(int, "N", "How many chains. By default 8, or 4 with --draws.", min=1)
DRAWS = option(int, "N", "Draws a chain. By default, as the checks need.", min=1)
CHECKS = switch(
    "--no-checks", "Stop at the estimate: no profiles, near-best fits, bootstrap or other checks.", parse=not_
)
KEEP = option(list[str], "KIND", "zeros or backlogs: such reports are real, so fit them. Repeatable.")
SEED = option(int, "N", "The same seed gives the same result.", min=0)
OVERWRITE = switch("--overwrite", "Replace a different run in that folder, once this one is whole.")

# Which data are read, and how.
REGIONS = option(list[str], "NAME", "Repeatable. By default, all.")
SELECTION = {
    "population": option(float, "N", "The region's population."),
    "start": option(str, "DATE", "The first day, as 2020-03-01, or its number."),
    "until": option(str, "DATE", "The last day of data to use. A planned covariate goes on."),
    "columns": option(
        list[str],
        "QUANTITY=HEADER",
        "As in confirmed=Cases, or new_NAME, total_NAME or level_NAME for a series of your own. Repeatable.",
        name="--column",
        parse=partial(pairs, flag="--column", example="confirmed=Cases"),
    ),
}
READING = {
    "level": option(str, "LEVEL", "country, state or county. By default, that of most rows.", parse=or_none),
    "where": option(list[str], "HEADER=VALUE", "Keep only these rows. Repeatable.", parse=_values_by_header),
    "by": option(list[str], "HEADER", "Keep this column as groups. Repeatable.", parse=or_none),
    "sum": option(list[str], "HEADER", "Add up this column's groups. Repeatable.", parse=or_none),
    "bands": option(
        list[str], "HEADER=EDGES", "Group a column of numbers, as in age=0,5,15,65. Repeatable.", parse=_bands
    ),
    "line_list": switch("--line-list", "Each row is one case.", parse=or_none),
    "weeks": option(str, "SYSTEM", "iso or mmwr, for week numbers.", parse=or_none),
    "dated": option(str, "EDGE", "start or end: which day of its period a date is.", parse=or_none),
    "year": option(int, "N", "The year of the first date, if dates have none."),
    "absent": option(str, "MEANING", "zero or missing, for a period with no row.", parse=or_none),
    "reports": option(str, "KIND", "increments or running, for counts by date of report.", parse=or_none),
    "as_of": option(str, "DATE", "Use only what was known on this day.", parse=or_none),
    "dates": option(str, "ORDER", "day-first, month-first or excel-1904, if the file leaves it open.", parse=or_none),
    "decimal": option(str, "MARK", "The decimal mark, . or , if the file leaves it open.", parse=or_none),
    "encoding": option(str, "NAME", "The code page of a file that is not Unicode.", parse=or_none),
    "sheet": option(str, "NAME", "The sheet of a workbook, or the file of a zip, that has several.", parse=or_none),
}
DATA_OF_A_REGION = {
    "data": option(list[str], "FILE", "A file, an https address or a named source. Repeatable."),
    "region": option(str, "NAME", "The region to take from the data, by name or code."),
    **SELECTION,
    **{key: replace(flag, inside="reading") for key, flag in READING.items()},
}
DATA_OF_REGIONS = DATA_OF_A_REGION | {"region": REGIONS}

# What is run on them, and where it is saved.
DISEASE = {
    "disease": option(str, "NAME", "A preset of `epijax diseases`, for the study outbreak."),
    "generation_time": option(str, "MEAN,SD", "Days from one infection to the next."),
    "delay": option(str, "MEAN,SD", "Days from infection to the date that a case is counted on."),
}
STOCHASTIC = {
    "stochastic": switch("--stochastic", "Let the model move by chance, in whole people: for small counts."),
    "runs": option(int, "N", "Stochastic runs. By default, 1,000.", min=1),
}
ESTIMATION = {
    **DISEASE,
    "keep": KEEP,
    **STOCHASTIC,
    "particles": option(int, "N", "For a stochastic run's filter. By default, as it needs.", min=2),
}
NEW_RUN = {
    "seed": SEED,
    "out": option(Path, "DIR", "The run folder. By default, one under epijax-runs/.", parse=_folder),
    "overwrite": OVERWRITE,
}

# A forecast and a backtest.
FORECAST = {
    "study": option(list[str], "STUDY", "In place of the default. Repeat it for an ensemble."),
    "horizon": option(int, "WEEKS", "How far ahead.", default=4),
    "series": option(list[str], "NAME", "The events to forecast, if not all. Repeatable."),
    "locations": option(str, "FILE", "A hub's locations file, whose codes name the regions."),
}
TARGET = option(list[str], "NAME", "The hub's target. Repeatable.")

# An analysis that is added to a finished run.
RUN = argument(Path, "RUN", "The folder of a fit, a sample, a simulation or a batch.")
OF_A_BATCH = option(list[str], "NAME", "Of a batch, take only this region. Repeatable.")
PLANS = option(str, "FILE", "Take scenarios, levers and caps from this file.")
DAYS = option(int, "N", "The last day, counted from the start.", min=1, max=20_000)
COPY_OF_RUN = {
    "out": option(Path, "DIR", "Save a copy of the run there. By default, RUN is added to."),
    "overwrite": OVERWRITE,
}
