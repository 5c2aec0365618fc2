"""XLA's options for our own programs, where a user's JAX code started XLA before `prepare` could set them.

Without them a fit is many times slower. JAX has no way to give one program these options, so they are added to the
protocol buffer that it hands to XLA.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache

from jax._src import compiler

from epijax._arrays import Tree

# The numbers of xla_backend_extra_options, of debug_options around it, and of executable_build_options around that.
_FIELDS = (500, 3, 3)
_wanted: ContextVar[Sequence[str]] = ContextVar("options", default=())


@contextmanager
def with_extra_options(options: Sequence[str]) -> Iterator[None]:
    """For what this thread compiles in this block."""
    if options:
        _listen()
    token = _wanted.set(options)
    try:
        yield
    finally:
        _wanted.reset(token)


@cache
def _listen() -> None:
    usual: Tree = getattr(compiler, "get_compile_options", None)

    def get_compile_options(*arguments: Tree, **named: Tree) -> Tree:
        made = usual(*arguments, **named)
        if options := _wanted.get():
            with suppress(Exception):  # in a later JAX it may only cost time
                return type(made).ParseFromString(made.SerializeAsString() + b"".join(map(_encoded, options)))
        return made

    if usual:
        vars(compiler)["get_compile_options"] = get_compile_options


def _encoded(option: str) -> bytes:
    name, _, value = option.partition("=")
    message = _field(1, name.encode()) + _field(2, value.encode())
    for number in _FIELDS:
        message = _field(number, message)
    return message


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
