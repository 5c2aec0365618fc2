"""Judge what epijax makes of a generated layout: the known table or a refusal, and nothing else.

To try one seed and keep its file: `python -m tests.data.verdicts SEED [FOLDER]`.
"""

import contextlib
import io
import math
import re
import shlex
import sys
import tempfile
import traceback
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import pandas as pd

import epijax
from epijax.cli.main import main
from tests.data.layouts import WHOLE, Key, Layout, Suppressed, generate
from tests.data.layouts.values import CODE_HEADER

FATES = {"used", "added", "replaced", "left out"}
COMMAND = "  epijax data "
WIDTH = 160  # of a line of the file, as it is shown


@dataclass
class Verdict:
    """What came of reading a layout. Each fault is its kind, then a colon and the details."""

    layout: Layout
    table: pd.DataFrame | None = None
    refusal: str | None = None
    faults: list[str] = field(default_factory=list)
    advice_faults: list[str] = field(default_factory=list)
    ledger_faults: list[str] = field(default_factory=list)

    @property
    def all_faults(self):
        """Give the faults of the table, of the advice and of the ledger."""
        return self.faults + self.advice_faults + self.ledger_faults

    @property
    def is_read(self):
        """Say whether the known table came back."""
        return self.table is not None and not self.faults

    def describe(self, faults):
        """Say what went wrong, and how to see it again."""
        layout = self.layout
        lines = [
            *faults,
            f"habits: {'; '.join(layout.habits)}",
            f"command: {shlex.join(['epijax', 'data', layout.name, *layout.flags(), '--long'])}",
            *(f"  {line[:WIDTH]}" for line in layout.head),
        ]
        return "\n  ".join([f"Seed {layout.seed} (python -m tests.data.verdicts {layout.seed})", *lines])


def judge(seed, folder):
    """Write the file of a seed into a folder, read it, and compare."""
    verdict = Verdict(layout := generate(seed))
    (path := folder / layout.name).write_bytes(layout.content)
    try:
        try:
            verdict.table = epijax.read(path, long=True, **layout.options)
        except epijax.InputError as error:
            verdict.refusal = str(error)
        if verdict.table is None:
            verdict.advice_faults = advice_faults(layout, verdict.refusal)
        else:
            verdict.faults = table_faults(layout, verdict.table, layout.series)
            verdict.ledger_faults = ledger_faults(layout, verdict.table.attrs.get("ledger"))
    except Exception as error:
        verdict.faults = [crash(error)]
    return verdict


def crash(error):
    """Describe an exception, with the function that raised it as its kind."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(Path(epijax.__file__).parent)]
    frame = (own or frames)[-1]
    return f"{type(error).__name__} in {Path(frame.filename).name} line {frame.lineno}: {str(error)[:300]}"


def table_faults(layout, table, series):
    """Compare the newest vintage of a long table with the known table. With no `series`, any one name will do."""
    table = table[table["value"].notna()]
    if "as_of" in table:
        table = table[table["as_of"] == table["as_of"].max()]
    events = table[table["kind"] == "events"]
    names = sorted(set(events["series"]))
    if len(names) != 1 or series not in (None, names[0]):
        return [f"wrong series: the events are {names}, of {sorted(set(table['series']))}"]
    bounds = [f"least_{names[0]}", f"most_{names[0]}"]
    if others := set(table["series"]) - {*names, *bounds}:
        return [f"wrong series: there are also {sorted(others)}"]
    if "time_unit" in table or pd.api.types.is_numeric_dtype(table["end"]):
        return ["wrong dates: time was read as numbers"]
    counts = _values(layout, events)
    least, most = (_values(layout, table[table["series"] == name]) for name in bounds)
    faults = [*_count_faults(layout, counts, least, most), *_period_faults(layout, events)]
    first = {}
    for fault in faults:
        first.setdefault(fault.partition(":")[0], fault)
    return list(first.values())


def _count_faults(layout, counts, least, most):
    given = least | most | counts
    # A total of all places may be given beside them, or in their stead.
    regions = {key.region for key in given}
    expected = ({} if regions == {WHOLE} else layout.expected) | (layout.whole if WHOLE in regions else {})
    for key, known in expected.items():
        count = known.count if isinstance(known, Suppressed) else known
        if isinstance(known, Suppressed) and key in counts:
            yield f"suppressed count given as a number: {_show(key)} is {counts[key]}"
        elif not isinstance(known, Suppressed) and counts.get(key) != count:
            yield f"{'wrong' if key in counts else 'missing'} count: {_show(key)} is {count}, not {counts.get(key)}"
        needs_range = isinstance(known, Suppressed) or key in least or key in most
        if needs_range and not least.get(key, math.nan) <= count <= most.get(key, math.nan):
            yield f"wrong range: {_show(key)} is {count}, not {least.get(key)} to {most.get(key)}"
    for key, count in given.items():
        if key not in expected and layout.optional.get(key) != count:
            yield f"count that is not in the file: {_show(key)} is {count}"


def _period_faults(layout, events):
    periods = set(zip(pd.to_datetime(events["start"]).dt.date, pd.to_datetime(events["end"]).dt.date, strict=True))
    first = min(end for _, end in periods)
    for start, end in sorted(periods):
        if start != layout.start_of(end) and not (layout.open_start and end == first):
            yield f"wrong period: {start} to {end}"


def _values(layout, rows):
    """Add up the groups that the known table lacks, so that a row which is there twice shows as a wrong count."""
    names = {key.region: key.region for key in layout.expected} | layout.aliases
    names = {name.casefold(): region for name, region in names.items()}
    by_age = "age" in rows and any(key.age for key in layout.expected)
    ages = rows["age"] if by_age else [None] * len(rows)
    values = {}
    for end, region, age, value in zip(pd.to_datetime(rows["end"]), rows["region"], ages, rows["value"], strict=True):
        key = Key(end.date(), names.get(str(region).casefold(), WHOLE if layout.whole else region), age)
        values[key] = values.get(key, 0) + value
    return values


def _show(key):
    return " ".join(str(part) for part in key if part is not None)


def advice_faults(layout, message):
    """Follow each command that a refusal offers.

    A command with no condition must give the known table. Of those with conditions, one must.
    """
    faults, conditional, heading = [], [], ""
    for line in message.splitlines():
        if not line.startswith(COMMAND):
            heading = line
            continue
        # Only the user can fill in a year that the file lacks.
        year = str(min(layout.expected).end.year)
        arguments = [year if word == "YEAR" else word for word in shlex.split(line)[1:]]
        shown = shlex.join(arguments[2:])
        if _uses_decoy(layout, arguments):
            faults.append(f"advice uses a decoy: {shown}")
        if "the rest is mended" in heading:  # it does not claim to work as it stands
            continue
        status, out, err = _run([*arguments, "--long"])
        if status:
            faults.append(f"advice is refused: {shown} gives {err.splitlines()[0][:300]}")
            continue
        table = pd.read_csv(io.StringIO(out), dtype={"region": str, "age": str})
        wrong = table_faults(layout, table, None)
        if not heading.startswith("If "):
            faults += [f"advice gives {fault}, with {shown}" for fault in wrong[:1]]
        else:
            conditional.append(wrong and f"{shown} gives {wrong[0]}")
    if conditional and all(conditional):
        faults.append(f"no advice gives the table: {'; '.join(conditional)}")
    return faults


def _uses_decoy(layout, arguments):
    for flag, value in pairwise(arguments):
        key, _, header = value.partition("=")
        if flag == "--column" and key != "region" and header in layout.decoys:
            return True
    return False


def _run(arguments):
    # A table is written to the bytes under stdout.
    out, err, status = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(arguments)
        except SystemExit as stop:
            status = stop.code
    return status, out.buffer.getvalue().decode(), err.getvalue()


def ledger_faults(layout, ledger):
    """Check that the ledger accounts for every row and column of the file."""
    if not ledger or len(ledger) != 1:
        return [f"no ledger of one file: {ledger}"]
    faults, rows = [], ledger[0]["rows"]
    uses = {column["header"]: column["use"] for column in ledger[0]["columns"]}
    if layout.name not in ledger[0]["file"]:
        faults.append(f"ledger names another file: {ledger[0]['file']}")
    if any(row["fate"] not in FATES or row["count"] < 0 or not isinstance(row["why"], str) for row in rows):
        faults.append(f"ledger has an odd entry: {rows}")
    # Titles are no rows of data, but a ledger may own up to skipping them.
    if sum(row["count"] for row in rows) not in (layout.rows, layout.rows + layout.title_rows):
        faults.append(f"ledger does not add up: the file has {layout.rows} rows, not {rows}")
    if sum(row["count"] for row in rows if row["fate"] == "left out") < layout.idle_rows:
        faults.append(f"ledger leaves out too few rows: {layout.idle_rows} hold no count of any period, not {rows}")
    if sorted(listed := [column["header"] for column in ledger[0]["columns"]]) != sorted(layout.headers):
        faults.append(f"ledger does not list each column once: {listed}")
    if used := {header: uses[header] for header in layout.decoys if not _is_harmless(header, uses.get(header))}:
        faults.append(f"ledger uses a decoy: {used}")
    return faults


def _is_harmless(decoy, use):
    """Say whether a decoy is ignored, or is a code that only serves to name a region."""
    return use in (None, "ignored") or (decoy == CODE_HEADER and re.search("region|place|code", use))


def show(seed, folder=None):
    """Print the verdict on one seed, and keep its file. Give the exit status."""
    folder = Path(folder or tempfile.mkdtemp(prefix=f"layout-{seed}-"))
    folder.mkdir(parents=True, exist_ok=True)
    verdict = judge(int(seed), folder)
    faults = verdict.all_faults
    print(verdict.refusal or verdict.table, verdict.describe(faults or ["no fault"]), sep="\n\n")
    print(f"  file: {folder / verdict.layout.name}")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(show(*sys.argv[1:]))
