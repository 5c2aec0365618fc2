"""`python -m benchmarks [SUITE]...` prints a table for each suite."""

import argparse
import platform
from importlib import import_module

import epijax
from epijax.execute.compiling.runtime import computing, cores

SUITES = (
    "solver",
    "fit",
    "core",
    "influence",
    "reading",
    "study_file",
    "sampling",
    "stan",
    "sweep",
    "batch_scenarios",
    "regions",
    "groups",
    "two_strains",
    "pooling",
    "particles",
    "device",
    "startup",
    "rt",
    "headlines",
    "nowcast",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; by default, all")
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"no suite {', '.join(unknown)}: choose from {', '.join(SUITES)}")
    with computing():
        import jax

        software = f"epijax {epijax.__version__}, Python {platform.python_version()}, jax {jax.__version__}"
        print(f"{software}, {jax.devices()[0].device_kind}, {cores()} cores")
        for suite in suites:
            module = import_module(f"benchmarks.{suite}")
            print(
                f"\n{suite}: {module.__doc__}\n\n| Measure | epijax | Against | Ratio | Target |\n|---|---|---|---|---|"
            )
            for row in module.rows():
                print(f"| {' | '.join(row.cells())} |", flush=True)


if __name__ == "__main__":
    main()
