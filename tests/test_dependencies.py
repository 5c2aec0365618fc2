"""What pyproject.toml declares. `make test-lowest` installs it."""

import ast
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.lowest import lower_bounds

# The newest release of each that was seen to fail beside the other lower bounds.
TOO_OLD = {
    "equinox": "0.13.0",  # does not import with jax 0.10
    "numpyro": "0.20.1",  # the same
    "pandas": "2.2.1",  # needs NumPy 1
    "tomlkit": "0.13.2",  # lays a study out differently, so stored runs do not resume
}


@pytest.mark.parametrize("name", TOO_OLD)
def test_no_bound_admits_a_release_that_is_known_to_fail(name):
    assert Version(lower_bounds()[name]) > Version(TOO_OLD[name])


def test_whatever_the_package_imports_is_declared():
    imported = set()
    for path in (Path(__file__).parent.parent / "epijax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    declared, homes = set(map(canonicalize_name, lower_bounds())), packages_distributions()
    outside = sorted(imported - sys.stdlib_module_names - {"epijax"})
    assert [name for name in outside if declared.isdisjoint(map(canonicalize_name, homes.get(name, [name])))] == []
