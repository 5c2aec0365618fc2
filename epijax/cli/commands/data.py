"""The command `epijax data`."""

import sys
from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, argument, switch

_MOST_NOTES = 40


def command(files: list[str], csv: bool, long: bool, **given: Any) -> None:
    """Show what is read from data files, and what was assumed and repaired."""
    from epijax.data import write_csv
    from epijax.data.ledger.tally import Ledger
    from epijax.data.places.selection import UNNAMED

    table = epijax.read(files, long=long, **given)
    warnings = table.attrs.pop("warnings")
    notes = [note for note in table.attrs.pop("notes") if note not in warnings]
    ledger = [line for each in table.attrs.pop("ledger") for line in Ledger.from_document(each).lines()]
    if csv or long:
        sys.stdout.buffer.write(write_csv(table).encode())
        sys.stdout.buffer.flush()
    else:
        regions = table["region"].unique()
        ends = (table["date"].min(), table["date"].max())
        unit = f"{table['time_unit'].iloc[0]} " if "time_unit" in table else ""
        span = " to ".join(f"{unit}{end if unit else end.date()}" for end in ends)
        where = regions[0] if len(regions) == 1 else f"{len(regions):,} regions"
        of_where = "" if where == UNNAMED else f" for {where}"
        print(f"{len(table):,} rows{of_where}, {span}\n")
        print(table.to_string(max_rows=10, index=False, na_rep="", float_format=lambda value: f"{value:.12g}"), "\n")
    # Notes on the whole table and its faults come last, and matter more than one region's.
    if len(notes) > _MOST_NOTES:
        hidden = f"({len(notes) - _MOST_NOTES:,} more notes: choose a --region to see its own.)"
        notes = [*notes[: _MOST_NOTES // 2], hidden, *notes[-_MOST_NOTES // 2 :]]
    print(*ledger, "", sep="\n", file=sys.stderr if csv or long else sys.stdout)
    for note in notes:
        print(f"- {note}", file=sys.stderr if csv or long else sys.stdout)
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


PART = Command(
    command,
    place=20,
    flags={
        "files": argument(list[str], "FILE...", "Data files, https addresses or named sources."),
        "csv": switch("--csv", "Print the clean table alone on stdout."),
        "long": switch("--long", "Print each value with its period, as CSV, alone on stdout."),
        "region": flags.REGIONS,
        **flags.SELECTION,
        **flags.READING,
    },
)
