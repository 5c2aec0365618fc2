"""Every name gets a file of its own, on any file system."""

import unicodedata

import pandas as pd
import pytest

import epijax
from epijax.runs.storage import folders
from epijax.runs.storage.file_names import figure_stems, region_stems

ALIKE = [
    ["幼児", "大人", "高齢", "子供"],
    ["65+", "65-", "65 ", "65/"],
    ["I", "i", "CON", "nul"],
    ["कुल", "काल", "कील"],
    ["São", unicodedata.normalize("NFD", "São"), "Sõo"],
    ["x" * 200 + "a", "x" * 200 + "b", "県" * 200 + "北", "県" * 200 + "南"],
]


@pytest.mark.parametrize("stems_of", [figure_stems, region_stems])
@pytest.mark.parametrize("names", ALIKE)
def test_names_stay_apart(stems_of, names):
    stems = stems_of(names).values()
    assert len({unicodedata.normalize("NFC", stem).lower() for stem in stems}) == len(names)
    assert all(len(f".{stem}.new.csv.partial".encode()) <= 255 and "/" not in stem for stem in stems)
    assert not {"CON", "nul"} & set(stems)


def test_names_that_were_distinct_are_as_the_releases_wrote_them():
    assert list(figure_stems(["rt", "group_cases[São]"]).values()) == ["rt", "group_cases-S-o-"]
    assert list(region_stems(["Cook, Illinois", "東京"]).values()) == ["Cook-Illinois", "東京"]


def test_each_groups_figure_has_its_own_numbers(tmp_path):
    folder = folders.claim(tmp_path, "run", {"command": "fit"}, False)
    tables = {f"group_cases[{label}]": pd.DataFrame({"group": [label]}) for label in ALIKE[0]}
    folders.write_figures(folder, tables, [])
    for label in ALIKE[0]:
        assert pd.read_csv(folder / f"figures/group_cases-{label}-.csv").group.item() == label


def test_regions_that_clean_alike_get_a_folder_each(given, tmp_path):
    data = pd.read_csv(given["data"]).replace({"region": {"A": "काल", "B": "कील"}})
    epijax.batch(given["study"], data=data, full=["काल", "कील"], out=tmp_path)
    assert {epijax.load(inner).summary["region"] for inner in (tmp_path / "regions").iterdir()} == {"काल", "कील"}
