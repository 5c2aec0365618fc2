"""The disease presets. It imports no JAX."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal, NamedTuple

from pydantic import BaseModel

from epijax._errors import InputError, suggest

Basis = Literal["interval", "sample", "authors", "spread", "assumed", "untraced"]
_BASES: dict[Basis, str] = {
    "interval": "a standard error that we derived from the source's 95% intervals",
    "sample": "a standard error that we derived from the authors' data",
    "authors": "the uncertainty that the authors allowed in their own analysis",
    "spread": "our measure of the spread between published estimates",
    "assumed": "our assumption",
    "untraced": "our assumption, as is the figure itself",
}


class Duration(NamedTuple):
    """A number of days, the sd of its uncertainty, and what that rests on."""

    value: float
    error: float
    basis: Basis

    @property
    def error_is(self) -> str:
        return _BASES[self.basis]

    def __str__(self) -> str:
        return f"{self.value:g} ± {self.error:g}"


class Wait(BaseModel):
    kind: str
    mean: Duration
    sd: Duration
    derivation: str  # the source's own figures, and how these follow from them
    source: str
    read_at: str

    @property
    def provenance(self) -> str:
        """Sentences that go wherever the figures are printed, so that none is taken for the source's own."""
        if self.mean.basis == self.sd.basis:
            return f"Each ± is {self.mean.error_is}. {self.derivation}"
        return f"The mean's ± is {self.mean.error_is}. The sd's ± is {self.sd.error_is}. {self.derivation}"


class Disease(BaseModel):
    title: str
    also: list[str] = []  # other names
    caution: str = ""
    generation: Wait
    incubation: Wait | None = None
    death: Wait | None = None  # from onset

    @property
    def waits(self) -> list[Wait]:
        return [wait for wait in (self.generation, self.incubation, self.death) if wait]


@cache
def presets() -> dict[str, Disease]:
    document = tomllib.loads((files("epijax") / "catalog" / "diseases.toml").read_text(encoding="utf-8"))
    return {name: Disease.model_validate(entry) for name, entry in document.items()}


def preset(name: str) -> Disease:
    by_name = {_plain(each): found for key, found in presets().items() for each in (key, *found.also)}
    if _plain(name) not in by_name:
        raise InputError(
            f"There is no preset for {name!r}. {suggest(name.lower(), presets(), most=20)} "
            "Or give --generation-time MEAN,SD."
        )
    return by_name[_plain(name)]


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
