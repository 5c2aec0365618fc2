"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import epijax
from epijax.cli.main import app
from epijax.study.files.file import checked

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("epijax "))
    return [shlex.split(line, comments=True)[1:] for line in lines]


@each_page
def test_examples_are_valid_and_links_lead_somewhere(page):
    group = typer.main.get_command(app)
    for name, *arguments in commands(page):
        assert group.commands[name].make_context(name, arguments)
    for block in blocks(page, "toml"):
        assert checked({"model": "sipherd"} | tomllib.loads(block), page.name)
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.long
def test_the_guide_and_the_python_page_run_from_top_to_bottom(cli):
    shutil.copytree(ROOT / "data", "data")
    for arguments in commands(ROOT / "docs/guide.md"):
        status, _, error = cli(*arguments)
        assert status == 0, (arguments, error)
    for block in blocks(ROOT / "docs/decisions.md", "toml"):
        Path("plans.toml").write_text(block)
        assert cli("scenarios" if "[scenarios" in block else "optimize", "north", "--study", "plans.toml")[0] == 0
    for block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, {})


@pytest.mark.long
def test_the_jax_page_runs_from_top_to_bottom():
    """In a process of its own, since it changes JAX's precision."""
    checks = "assert solution.converged and converged.all() and chains.converged and influence.any()"
    program = "\n".join([*blocks(ROOT / "docs/jax.md", "python"), checks])
    ended = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in epijax.__all__ if f"`{name}`" not in text] == []
    text = (ROOT / "docs/jax.md").read_text(encoding="utf-8")
    assert [name for name in epijax.core.__all__ if name.lower() not in text] == []
