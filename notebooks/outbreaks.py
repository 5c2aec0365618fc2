"""The notebooks' data: JHU's where they can be had, and synthetic otherwise or if EPIJAX_SYNTHETIC is set."""

import os
from pathlib import Path

import pandas as pd

import epijax


def _read(real: str | None, synthetic: str | None) -> pd.DataFrame:
    if not os.environ.get("EPIJAX_SYNTHETIC"):
        try:
            return epijax.read("jhu", region=real, until="2020-06-15")
        except epijax.InputError as error:
            print(error)
    print("These data are SYNTHETIC, not a real outbreak.")
    return epijax.read(Path(__file__).parent.parent / "data" / "synthetic.csv", region=synthetic)


def one_region() -> pd.DataFrame:
    return _read("Austria", "Synthetic North")


def many_regions() -> pd.DataFrame:
    return _read(None, None)
