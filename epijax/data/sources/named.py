"""Named sources: their files, and where those are found."""

import os
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from epijax._errors import InputError
from epijax.data.sources.download import Pin, download, matches


@dataclass(frozen=True)
class NamedFile:
    path: str  # inside a data folder
    pin: Pin | None = None
    region: str | None = None  # what the file is about, if it does not say


_JHU = "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/{}/csse_covid_19_data"
_OWID = "https://raw.githubusercontent.com/owid/covid-19-data/{}/public/data"


def _pinned(path: str, folder_url: str, sha256: str) -> NamedFile:
    return NamedFile(path, Pin(f"{folder_url}/{Path(path).name}", sha256))


def _jhu_series(folder: str, commit: str, **hashes: str) -> tuple[NamedFile, ...]:
    url = f"{_JHU.format(commit)}/csse_covid_19_time_series"
    return tuple(_pinned(f"{folder}/time_series_covid19_{name}.csv", url, sha) for name, sha in hashes.items())


_LOOKUP = _pinned(
    "jhu/UID_ISO_FIPS_LookUp_Table.csv",
    _JHU.format("89ac927774f15b106fff1139b08c093b13f483c4"),
    "974647370e770ce974d89e0040b3574b4e1a7bdcdfca1544ea79e27053a6dd16",
)

SOURCES: dict[str, tuple[NamedFile, ...]] = {
    "jhu": (
        *_jhu_series(
            "jhu",
            "3fef5667b464852f4eb9f7a76e201eb250eb86c5",
            confirmed_global="66b1d8f3fc7036c99601bbf6d2eb088e0f48e05b687223f1e1ca6bcf0dd7e4a5",
            deaths_global="cc944cac28e4cbe6cf22d3c5a366683a3784d6dc36ad2cabd1f3d17167a344da",
            recovered_global="e6d209f15cf04fca2896734d93359041249892c379233cbf302141e521d1f2ca",
        ),
        _LOOKUP,
    ),
    "jhu-2020-04-12": (
        *_jhu_series(
            "jhu_2020-04-12",
            "b28a5e72c740591fdc78a4a02dc2b7f66068694e",
            confirmed_global="4c2c38fdfa24c3a922fb06a95361ed2601335efd5ce08212c3e908350e30b251",
            deaths_global="657e7fb7c064d5a0f462fe00e2e1df73783bfdea07ad9661ab72befe86d3e160",
            recovered_global="1efe3acb989a0feaf32346205eac8e74d580a6eea7b5e4b1ee846465e1df544a",
        ),
        _LOOKUP,
    ),
    "jhu-populations": (_LOOKUP,),
    "jhu-us": (
        *_jhu_series(
            "jhu_us",
            "b6cf765a0ec59b436b32363e2de4f1c46d79f188",
            confirmed_US="2dd48ccf352c3e1a8dec492dc0a6fe20996c75c8416180650b7a5fcceccbe5f7",
            deaths_US="fc5434a36d1ce5d9d5e63a02d67264367192e4837c2e52873981f2c13eadb678",
        ),
        _LOOKUP,
    ),
    "owid": (
        _pinned(
            "owid/owid-covid-data.csv",
            _OWID.format("a01fd8656b8e193de0990d2754e643e431a070f6"),
            "be0aa96838ee07821e88bbc07252742b777018f7cffc203df2d83abd452f9ca1",
        ),
    ),
    "owid-testing": (
        _pinned(
            "owid/covid-testing-all-observations.csv",
            _OWID.format("c384883b56c9b0581c1ef5814d1715f7ca8d86ec") + "/testing",
            "88d68621b0a023692f4f2c1e52551f8f0c112a35dca40f40a37d2f8f99a8e59e",
        ),
    ),
    "owid-tests-revised": (NamedFile("owid/total_tests_five_countries.csv"),),
    "worldometer": (NamedFile("worldometer/usa_germany_korea.csv"),),
    "covidtracking": (NamedFile("covidtracking/national-history.csv", region="US"),),
    "korea-ds4c": (NamedFile("korea_ds4c/Time.csv", region="South Korea"),),
}


def available(name: str) -> bool:
    """Return whether each file of a named source is on disk or has a pinned address."""
    return name in SOURCES and all(file.pin or _on_disk(file) for file in SOURCES[name])


def on_disk(name: str) -> bool:
    return all(_on_disk(file) for file in SOURCES[name])


def locate(file: NamedFile) -> Path:
    """Return the file's path in EPIJAX_DATA, or else in the cache, where it is downloaded if need be."""
    if path := _on_disk(file):
        return path
    if file.pin is None:
        raise InputError(
            f"{file.path} has no download address and is not on disk. "
            f"Set EPIJAX_DATA to a folder that holds {file.path}, or use another source."
        )
    target = _cache() / file.path
    download(file.pin, target)
    return target


def _cache() -> Path:
    return Path(os.environ.get("EPIJAX_CACHE") or platformdirs.user_cache_dir("epijax")) / "data"


def _on_disk(file: NamedFile) -> Path | None:
    if (folder := os.environ.get("EPIJAX_DATA")) and (own := Path(folder) / file.path).is_file():
        return own
    cached = _cache() / file.path
    return cached if cached.is_file() and (file.pin is None or matches(file.pin, cached)) else None
