"""The files of covariates that scenarios name, held in the study itself so that a run needs them no more."""

import zlib
from base64 import b64decode, b64encode
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from epijax._errors import InputError
from epijax.study.files.decision_schema import HeldFile
from epijax.study.files.file import Study
from epijax.study.files.options import DataLike

_MOST_BYTES = 2**27
_TABLE = "covariates.csv"  # the name of one that was given in Python


def held(source: DataLike, folder: Path | None = None) -> HeldFile:
    if isinstance(source, pd.DataFrame):
        name, content = _TABLE, source.to_csv(index=any(source.index.names)).encode()
    else:
        path = (folder or Path()) / Path(source).expanduser()
        try:
            with path.open("rb") as file:
                name, content = path.name, file.read(_MOST_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read the covariates in {path}: {error.strerror}. Give a file's path.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(
            f"{name} is over {_MOST_BYTES:,} bytes. Keep only the rows and columns that the model follows."
        )
    return HeldFile(name=name, content=b64encode(zlib.compress(content)).decode())


def with_covariates_held(study: Study) -> Study:
    scenarios = dict(study.spec.scenarios)
    for name, scenario in study.spec.scenarios.items():
        if isinstance(scenario.covariates, str):
            with study.at("scenarios", name, "covariates"):
                scenarios[name] = scenario.model_copy(update={"covariates": held(scenario.covariates, study.folder)})
    return replace(study, spec=study.spec.model_copy(update={"scenarios": scenarios}))


def readable(file: HeldFile | str) -> Path:
    """Return a path at which the readers of data find the file."""
    return Path(file) if isinstance(file, str) else Path(_unpacked(file.name, file.content).name) / Path(file.name).name


@lru_cache(maxsize=32)
def _unpacked(name: str, content: str) -> TemporaryDirectory[str]:
    """Return a folder that has the file. It is removed when it is forgotten."""
    folder = TemporaryDirectory()
    try:
        (Path(folder.name) / Path(name).name).write_bytes(
            zlib.decompressobj().decompress(b64decode(content), _MOST_BYTES)
        )
    except (ValueError, zlib.error, IsADirectoryError):
        raise InputError(
            f'The copy of {name} in the study is damaged. Write covariates = "FILE" in its place.'
        ) from None
    return folder
