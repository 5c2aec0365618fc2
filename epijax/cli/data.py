"""The command that shows what was read."""

import sys
from typing import Annotated

from typer import Argument, Option

import epijax
from epijax.cli import options as o

_MOST_NOTES = 40


def data(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Data files or named sources.")],
    csv: Annotated[bool, Option("--csv", help="Print the clean table alone on stdout.")] = False,
    region: o.Regions = None,
    level: o.Level = None,
    population: o.Population = None,
    start: o.Start = None,
    until: o.Until = None,
    column: o.Column = None,
    dates: o.Dates = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Show what is read from data files, and what was assumed and repaired."""
    from epijax.data import write_csv

    how = {"dates": dates, "decimal": decimal, "encoding": encoding, "sheet": sheet, "level": level}
    table = epijax.read(
        files, region=region, population=population, start=start, until=until, columns=o.columns(column), **how
    )
    notes = table.attrs.pop("notes")
    if csv:
        sys.stdout.buffer.write(write_csv(table).encode())
        sys.stdout.buffer.flush()
    else:
        regions = table["region"].unique()
        span = f"{table['date'].min().date()} to {table['date'].max().date()}"
        print(f"{len(table):,} rows for {regions[0] if len(regions) == 1 else f'{len(regions):,} regions'}, {span}\n")
        print(table.to_string(max_rows=10, index=False, na_rep="", float_format=lambda value: f"{value:.12g}"), "\n")
    # Notes on the whole table and its faults come last, and matter more than one region's.
    if len(notes) > _MOST_NOTES:
        hidden = f"({len(notes) - _MOST_NOTES:,} more notes: choose a --region to see its own.)"
        notes = [*notes[: _MOST_NOTES // 2], hidden, *notes[-_MOST_NOTES // 2 :]]
    for note in notes:
        print(f"- {note}", file=sys.stderr if csv else sys.stdout)
