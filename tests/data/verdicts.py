"""Judge what epijax makes of a generated layout: the known table or a refusal, and nothing else.

To try one seed and keep its file: `python -m tests.data.verdicts SEED [FOLDER]`.
"""

import contextlib
import io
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
from tests.data.layouts import Key, Layout, Suppressed, generate

FATES = {"used", "added", "replaced", "left out"}
COMMAND = "  epijax data "


@dataclass
class Verdict:
    """What came of reading a layout. Each fault is its kind, then a colon and the details."""

    layout: Layout
    table: pd.DataFrame | None = None
    refusal: str | None = None
    faults: list[str] = field(default_factory=list)
    ledger_faults: list[str] = field(default_factory=list)

    def describe(self, faults):
        """Say what went wrong, and how to see it again."""
        layout = self.layout
        lines = [*faults, f"habits: {'; '.join(layout.habits)}", f"options: {layout.options}"]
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
            verdict.faults = advice_faults(layout, verdict.refusal)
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
    found = {}
    for key, known in layout.expected.items():
        if not isinstance(known, Suppressed):
            if key not in counts:
                found.setdefault("missing count", f"{_show(key)} is {known}")
            elif counts[key] != known:
                found.setdefault("wrong count", f"{_show(key)} is {known}, not {counts[key]}")
        elif key in counts:
            found.setdefault("suppressed count given as a number", f"{_show(key)} is {counts[key]}")
        elif key not in least or key not in most or not least[key] <= known.count <= most[key]:
            found.setdefault("wrong range", f"{_show(key)} is {known.count}, not {least.get(key)} to {most.get(key)}")
    for key, count in (least | most | counts).items():
        if key not in layout.expected and layout.optional.get(key) != count:
            found.setdefault("count that is not in the file", f"{_show(key)} is {count}")
    starts, ends = pd.to_datetime(events["start"]), pd.to_datetime(events["end"])
    odd = ((ends - starts).dt.days + 1 != layout.days) & ~(layout.open_start & (ends == ends.min()))
    if odd.any():
        found["wrong period"] = f"{starts[odd].iloc[0]:%Y-%m-%d} to {ends[odd].iloc[0]:%Y-%m-%d}"
    return [f"{kind}: {details}" for kind, details in found.items()]


def _values(layout, rows):
    """Groups that the known table lacks are added up, so that a row which is there twice shows as a wrong count."""
    names = {key.region: key.region for key in (*layout.expected, *layout.optional)} | layout.aliases
    names = {name.casefold(): region for name, region in names.items()}
    by_age = "age" in rows and any(key.age for key in layout.expected)
    ages = rows["age"] if by_age else [None] * len(rows)
    values = {}
    for end, region, age, value in zip(pd.to_datetime(rows["end"]), rows["region"], ages, rows["value"], strict=True):
        key = Key(end.date(), names.get(str(region).casefold(), region), age)
        values[key] = values.get(key, 0) + value
    return values


def _show(key):
    return " ".join(str(part) for part in key if part is not None)


def advice_faults(layout, message):
    """Follow each command that a refusal offers."""
    faults, conditional, heading = [], [], ""
    for line in message.splitlines():
        if not line.startswith(COMMAND):
            heading = line
            continue
        arguments = shlex.split(line)[1:]
        shown = shlex.join(arguments[2:])
        if _uses_decoy(layout, arguments):
            faults.append(f"advice uses a decoy: {shown}")
        status, out, err = _run([*arguments, "--long"])
        if status:
            faults.append(f"advice is refused: {shown} gives {err[:300]}")
            continue
        table = pd.read_csv(io.StringIO(out), dtype={"region": str, "age": str}, keep_default_na=False)
        wrong = table_faults(layout, table, None)
        if heading.endswith("This reads it:"):
            faults += [f"advice gives a {fault}, with {shown}" for fault in wrong[:1]]
        else:
            conditional.append(wrong and f"{shown} gives a {wrong[0]}")
    if conditional and all(conditional):
        faults.append(f"no advice gives the table: {'; '.join(conditional)}")
    return faults


def _uses_decoy(layout, arguments):
    for flag, value in pairwise(arguments):
        key, _, header = value.partition("=")
        if flag == "--column" and key != "region" and header in layout.decoys:
            return True
        if flag in ("--by", "--sum", "--where") and key in layout.decoys:
            return True
    return False


def _run(arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(arguments)
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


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
    if sum(row["count"] for row in rows) != layout.rows:
        faults.append(f"ledger does not add up: the file has {layout.rows} rows, not {rows}")
    if absent := [header for header in layout.headers if header not in uses]:
        faults.append(f"ledger lacks columns: {absent}")
    if used := {header: uses[header] for header in layout.decoys if uses.get(header, "ignored") != "ignored"}:
        faults.append(f"ledger uses a decoy: {used}")
    return faults


def show(seed, folder=None):
    """Print the verdict on one seed, and keep its file. Give the exit status."""
    folder = Path(folder or tempfile.mkdtemp(prefix=f"layout-{seed}-"))
    folder.mkdir(parents=True, exist_ok=True)
    verdict = judge(int(seed), folder)
    faults = verdict.faults + verdict.ledger_faults
    print(verdict.refusal or verdict.table, verdict.describe(faults or ["no fault"]), sep="\n\n")
    print(f"  file: {folder / verdict.layout.name}")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(show(*sys.argv[1:]))
