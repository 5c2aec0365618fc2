"""A verb is found by its files, and its flags are its function's arguments."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import epijax
from epijax.cli.commands import COMMANDS

WORK = """
import pandas as pd

from epijax.runs.analyses import Finding
from epijax.runs.summary import Analysis


class DaysLeft(Analysis):
    verb = "days-left"

    days: int


def run_days_left(baseline):
    days = baseline.setup.days - baseline.setup.today
    return Finding(DaysLeft.verb, DaysLeft(days=days), {"days_left": pd.DataFrame({"days": [days]})})
"""
REPORT = """
from epijax.decisions.days_left import DaysLeft
from epijax.report.analyses import AnalysisReport
from epijax.report.drawing.blocks import Section


def sentences(results, part):
    return [f"The run has {part.days} days left."]


def section(results, part):
    return Section("Days left", sentences(results, part))


PART = AnalysisReport(DaysLeft, "the days left", sentences, {"the days left": section})
"""
VERB = '''
from epijax.cli import flags
from epijax.cli.command import Command
from epijax.cli.display import show


def days_left(run, *, days=None, out=None, overwrite=False):
    from epijax.api.analysing import AnalysisScope, with_analysis
    from epijax.decisions.days_left import run_days_left

    return with_analysis(run, run_days_left, AnalysisScope(days), out, overwrite)


def command(run, out, **given):
    """Count the days after the data."""
    show(days_left(run, out=out or run, **given))


PART = Command(command, flags={"run": flags.RUN, "days": flags.DAYS, **flags.COPY_OF_RUN})
'''
USE = """
import sys
import epijax
from epijax.cli.main import app

assert not {"jax", "pandas"} & set(sys.modules) and "days_left" in epijax.__all__
app(["--help"], standalone_mode=False)
app(["days-left", "run", "--days", "200"], standalone_mode=False)
app(epijax.load("run").summary["days-left"]["repeat"].replace(" . ", " run ").split()[1:], standalone_mode=False)
"""


def test_three_files_and_one_line_add_an_analysis(tmp_path):
    package = shutil.copytree(Path(epijax.__file__).parent, tmp_path / "epijax")
    run = shutil.copytree(Path(__file__).parent.parent / "formats/1/decisions", tmp_path / "run")
    for folder, text in {"decisions": WORK, "report/analyses": REPORT, "cli/commands": VERB}.items():
        (package / folder / "days_left.py").write_text(text)
    with (package / "__init__.pyi").open("a") as names:
        names.write("from epijax.cli.commands.days_left import days_left as days_left\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "EPIJAX_CACHE": str(tmp_path / "cache")}
    ended = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "Count the days after the data." in ended.stdout and ended.stdout.count("days left.") == 2
    assert "<h2>Days left</h2>" in (run / "report.html").read_text(encoding="utf-8")

    # This copy of the package does not know the analysis, and keeps it all the same.
    stored = json.loads((run / "summary.json").read_text())["days-left"]
    saved = epijax.load(run).save(tmp_path / "copy")
    assert epijax.load(saved).summary["days-left"] == stored and (saved / "days_left.csv").exists()


@pytest.mark.parametrize("name", sorted(set(COMMANDS.names) - {"data", "compare"}))
def test_a_commands_flags_are_arguments_of_its_verb_with_the_same_defaults(name):
    arguments = inspect.signature(getattr(epijax, name.replace("-", "_"))).parameters
    for key, flag in COMMANDS[name].flags.items():
        key = "study" if (name, key) == ("forecast", "run") else key  # in Python, a run stands in for the study
        assert (flag.inside or key) in arguments
        assert flag.parse or flag.inside or flag.default == arguments[key].default, key
