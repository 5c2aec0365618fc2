"""The flags that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epijax._errors import InputError

Study = Annotated[str, Argument(metavar="STUDY", help="A study file, or a built-in such as outbreak.")]
Data = Annotated[
    list[str] | None, Option("--data", metavar="FILE", help="A file, an https address or a named source. Repeatable.")
]
Region = Annotated[str | None, Option(metavar="NAME", help="The region to take from the data, by name or code.")]
Population = Annotated[float | None, Option(metavar="N", help="The region's population.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The first day, as 2020-03-01, or its number.")]
Until = Annotated[str | None, Option(metavar="DATE", help="The last day of data to use.")]
Column = Annotated[
    list[str] | None,
    Option(
        metavar="QUANTITY=HEADER",
        help="As in confirmed=Cases, or new_NAME, total_NAME or level_NAME for a series of your own. Repeatable.",
    ),
]
Dates = Annotated[
    str | None, Option(metavar="ORDER", help="day-first, month-first or excel-1904, if the file leaves it open.")
]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark, . or , if the file leaves it open.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page of a file that is not Unicode.")]
Sheet = Annotated[
    str | None, Option(metavar="NAME", help="The sheet of a workbook, or the file of a zip, that has several.")
]
Regions = Annotated[list[str] | None, Option("--region", metavar="NAME", help="Repeatable. By default, all.")]
Level = Annotated[
    str | None, Option("--level", metavar="LEVEL", help="country, state or county. By default, that of most rows.")
]
Where = Annotated[list[str] | None, Option("--where", metavar="HEADER=VALUE", help="Keep only these rows. Repeatable.")]
By = Annotated[list[str] | None, Option("--by", metavar="HEADER", help="Keep this column as groups. Repeatable.")]
Sum = Annotated[list[str] | None, Option("--sum", metavar="HEADER", help="Add up this column's groups. Repeatable.")]
LineList = Annotated[bool, Option("--line-list", help="Each row is one case.")]
Weeks = Annotated[str | None, Option("--weeks", metavar="SYSTEM", help="iso or mmwr, for week numbers.")]
Dated = Annotated[
    str | None, Option("--dated", metavar="EDGE", help="start or end: which day of its period a date is.")
]
Year = Annotated[int | None, Option("--year", metavar="N", help="The year of the first date, if dates have none.")]
Absent = Annotated[str | None, Option("--absent", metavar="MEANING", help="zero or missing, for a period with no row.")]
Reports = Annotated[
    str | None, Option("--reports", metavar="KIND", help="increments or running, for counts by date of report.")
]
AsOf = Annotated[str | None, Option("--as-of", metavar="DATE", help="Use only what was known on this day.")]
Bands = Annotated[
    list[str] | None,
    Option("--bands", metavar="HEADER=EDGES", help="Group a column of numbers, as in age=0,5,15,65. Repeatable."),
]
Starts = Annotated[int | None, Option("--starts", metavar="N", min=1, help="How many starting points.")]
Chains = Annotated[
    int | None, Option("--chains", metavar="N", min=1, help="How many chains. By default 8, or 4 with --draws.")
]
Draws = Annotated[
    int | None, Option("--draws", metavar="N", min=1, help="Draws a chain. By default, as the checks need.")
]
Seed = Annotated[int | None, Option(metavar="N", min=0, help="The same seed gives the same result.")]
Disease = Annotated[str | None, Option(metavar="NAME", help="A preset of `epijax diseases`, for the study outbreak.")]
GenerationTime = Annotated[str | None, Option(metavar="MEAN,SD", help="Days from one infection to the next.")]
Delay = Annotated[
    str | None, Option(metavar="MEAN,SD", help="Days from infection to the date that a case is counted on.")
]
Keep = Annotated[
    list[str] | None, Option(metavar="KIND", help="zeros or backlogs: such reports are real, so fit them. Repeatable.")
]
Stochastic = Annotated[
    bool, Option("--stochastic", help="Let the model move by chance, in whole people: for small counts.")
]
Runs = Annotated[int | None, Option("--runs", metavar="N", min=1, help="Stochastic runs. By default, 1,000.")]
Particles = Annotated[
    int | None,
    Option("--particles", metavar="N", min=2, help="For a stochastic run's filter. By default, as it needs."),
]
NoChecks = Annotated[
    bool, Option("--no-checks", help="Stop at the estimate: no profiles, near-best fits, bootstrap or other checks.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The run folder. By default, one under epijax-runs/.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace a different run in that folder, once this one is whole.")
]


def pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str]:
    found = {}
    for item in given or ():
        name, sign, value = item.partition("=")
        if not (sign and name.strip() and value.strip()):
            raise InputError(f"{flag} {item!r} needs a name, = and a value, as in {flag} {example}.")
        found[name.strip()] = value.strip()
    return found


def columns(given: list[str] | None) -> dict[str, str]:
    return pairs(given, "--column", "confirmed=Cases")


def folder(out: Path | None) -> Path:
    from epijax.runs.storage.folders import AUTOMATIC

    return out or AUTOMATIC


_READING: dict[str, Any] = {
    "level": Level,
    "where": Where,
    "by": By,
    "sum": Sum,
    "bands": Bands,
    "line_list": LineList,
    "weeks": Weeks,
    "dated": Dated,
    "year": Year,
    "absent": Absent,
    "reports": Reports,
    "as_of": AsOf,
    "dates": Dates,
    "decimal": Decimal,
    "encoding": Encoding,
    "sheet": Sheet,
}
_DATA: dict[str, Any] = {"population": Population, "start": Start, "until": Until, "column": Column, **_READING}
Command = Callable[..., None]


def reads_data(command: Command) -> Command:
    """Give a command the flags that say how data are read. They reach its `**given` as its verb takes them."""
    return _with_flags(command, {"region": Regions, **_DATA})


def _with_flags(command: Command, flags: dict[str, Any]) -> Command:
    def run(*, column: list[str] | None, **given: Any) -> None:
        reading = {name: given.pop(name) or None for name in _READING if name != "year"} | {"year": given.pop("year")}
        reading["where"] = _values_by_header(reading["where"])
        reading["bands"] = pairs(reading["bands"], "--bands", "age=0,5,15,65") or None
        command(
            columns=columns(column),
            reading=reading,
            **given | ({"out": folder(given["out"])} if "out" in given else {}),
        )

    *own, _ = inspect.signature(command).parameters.values()
    own += [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if kind in (Overwrite, LineList, Stochastic) else None,
            annotation=kind,
        )
        for name, kind in flags.items()
    ]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    return run


BY_CHANCE: dict[str, Any] = {"stochastic": Stochastic, "runs": Runs}
FITTED: dict[str, Any] = {"keep": Keep}
FILTERED = FITTED | BY_CHANCE | {"particles": Particles}


def on_data(
    many_regions: bool = False, of_a_disease: bool = True, further: dict[str, Any] | None = None
) -> Callable[[Command], Command]:
    """Those, and the flags of a run's data and output."""
    flags = {"data": Data, "region": Regions if many_regions else Region, **_DATA}
    flags |= {"disease": Disease, "generation_time": GenerationTime, "delay": Delay} if of_a_disease else {}
    return lambda command: _with_flags(
        command, flags | (further or {}) | {"seed": Seed, "out": Out, "overwrite": Overwrite}
    )


def _values_by_header(given: list[str] | None) -> dict[str, list[str]] | None:
    found: dict[str, list[str]] = {}
    for item in given or ():
        header, sign, value = item.partition("=")
        if not (sign and header.strip()):
            raise InputError(f"--where {item!r} needs a header, = and a value, as in --where pathogen=Influenza.")
        found.setdefault(header.strip(), []).append(value.strip())
    return found or None
