"""Prints each dependency pinned to its lower bound, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path


def lower_bounds() -> dict[str, str]:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = {}
    for requirement in (*project["dependencies"], *project["optional-dependencies"]["cluster"]):
        if not (found := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
            raise ValueError(f"{requirement!r} has no lower bound. Give it one, as in name>=1.2.")
        bounds[found[1]] = found[2]
    return bounds


if __name__ == "__main__":
    for name, version in lower_bounds().items():
        print(f"{name}=={version}")
    print(f"jaxlib=={lower_bounds()['jax']}")
