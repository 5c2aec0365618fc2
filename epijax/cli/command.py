"""A command as a table of flags, each under the name of the argument that its verb takes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option
from typer.models import ParameterInfo


@dataclass(frozen=True)
class Flag:
    """An option or an argument on the command line. Make one with `option`, `switch` or `argument`."""

    kind: Any  # the type that Typer reads it as
    declaration: Callable[[str], ParameterInfo]  # for Typer, from its key in the table
    default: object
    parse: Callable[[Any], object] | None = None  # from what Typer gives to what the verb takes
    inside: str | None = None  # the verb's argument that holds this one, in a dictionary


def option(
    kind: Any,
    metavar: str,
    help: str,
    *,
    name: str | None = None,
    default: object = None,
    parse: Callable[[Any], object] | None = None,
    min: int | None = None,
    max: int | None = None,
) -> Flag:
    """Declare a flag that takes a value. It can be repeated if `kind` is a list, and `name` is by default its key's."""

    def declaration(key: str) -> ParameterInfo:
        return Option(name or f"--{key.replace('_', '-')}", metavar=metavar, help=help, min=min, max=max)

    return Flag(kind | None, declaration, default, parse)


def switch(name: str, help: str, *, parse: Callable[[bool], object] | None = None) -> Flag:
    """Declare a flag that takes no value."""
    return Flag(bool, lambda key: Option(name, help=help), False, parse)


def argument(kind: Any, metavar: str, help: str, *, required: bool = True) -> Flag:
    """Declare a value that is given by position."""
    default = inspect.Parameter.empty if required else None
    return Flag(kind if required else kind | None, lambda key: Argument(metavar=metavar, help=help), default)


@dataclass(frozen=True)
class Command:
    """`run` is called with each flag's value under its key, and its docstring is the command's help."""

    run: Callable[..., None]
    flags: Mapping[str, Flag]  # in the order of the command's help
    place: int = 1000  # among the commands in `epijax --help`. By default, last

    def for_typer(self) -> Callable[..., None]:
        """Return a function whose signature declares the flags, as Typer reads them from there."""

        def function(**given: object) -> None:
            self.run(**self._parsed(given))

        kinds = {key: Annotated[flag.kind, flag.declaration(key)] for key, flag in self.flags.items()}
        parameters = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=flag.default, annotation=kinds[key])
            for key, flag in self.flags.items()
        ]
        function.__doc__ = self.run.__doc__
        function.__annotations__ = kinds
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return function

    def _parsed(self, given: Mapping[str, object]) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        for key, flag in self.flags.items():
            holder = arguments.setdefault(flag.inside, {}) if flag.inside else arguments
            holder[key] = flag.parse(given[key]) if flag.parse else given[key]
        return arguments
