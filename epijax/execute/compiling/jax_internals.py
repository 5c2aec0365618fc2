"""Every use of JAX's private and experimental parts. Each is looked up when needed, and to lose one costs only time."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from threading import Lock
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jax import Device
    from jax.stages import Compiled, Lowered

BACKEND_LOGGER = _BRIDGE = "jax._src.xla_bridge"
_COMPILER = "jax._src.compiler"
_METADATA = "jax.experimental.xla_metadata"
_SERIALISER = "jax.experimental.serialize_executable"
# The numbers of xla_backend_extra_options, of debug_options around it, and of executable_build_options around that.
_FIELDS = (500, 3, 3)


def has_xla_started() -> bool:
    """Return whether XLA is known to have started, and so to have read its environment variables."""
    with suppress(Exception):
        return bool(sys.modules[_BRIDGE].backends_are_initialized())
    return False


def set_xla_log_level(level: int) -> None:
    """Set XLA's level alone. The public `jax_logging_level` would silence JAX's warnings too."""
    with suppress(Exception):
        import_module("jax._src.lib").utils.absl_set_min_log_level(level)


def not_inlined(results: Any) -> Any | None:
    """Return the results of a jitted call, marked so that XLA keeps it a call, or None if they cannot be marked."""
    with suppress(Exception):
        return import_module(_METADATA).set_xla_metadata(results, inlineable="false")
    return None


@contextmanager
def calls_as_kernels() -> Iterator[None]:
    """Mark the jitted calls that are traced in this block, and their derivatives, to be one CPU kernel each."""
    with ExitStack() as stack:
        with suppress(Exception):
            marking = import_module(_METADATA).set_xla_metadata(xla_cpu_small_call="true", inlineable="false")
            stack.enter_context(marking)
        yield


def outside_jax_cache() -> AbstractContextManager[object] | None:
    """Return a context in which this thread writes nothing to JAX's compile cache, or None if there is none."""
    with suppress(Exception):
        context = import_module("jax._src.config").persistent_cache_min_compile_time_secs(math.inf)
        if isinstance(context, AbstractContextManager):
            return context
    return None


def hoisted_constants(lowered: "Lowered") -> list[Any] | None:
    """Return the arrays that are part of a program but not of its text, or None if they cannot be known."""
    with suppress(Exception):
        return list(lowered._lowering.const_args)
    return None


def serialised(executable: "Compiled") -> bytes | None:
    """Return a program's code, without the trees of its arguments and results, or None if it cannot be saved."""
    with suppress(Exception):
        code, _, _ = import_module(_SERIALISER).serialize(executable)
        return bytes(code)
    return None


def deserialised(code: bytes, takes: object, gives: object, device: "Device") -> "Compiled | None":
    """Return the program with this code and these trees of arguments and results, or None if it cannot be loaded."""
    with suppress(Exception):
        return import_module(_SERIALISER).deserialize_and_load(code, takes, gives, device.client, [device])
    return None


def can_add_backend_options() -> bool:
    with suppress(Exception):
        return callable(import_module(_COMPILER).get_compile_options)
    return False


@contextmanager
def with_backend_options(options: Sequence[str]) -> Iterator[None]:
    """Add to `xla_backend_extra_options` for what this thread compiles in this block.

    JAX's `compiler_options` cannot set that field, so the function that makes XLA's options is wrapped for as long
    as any thread is in such a block. For every other thread the wrapper returns what JAX made.
    """
    global _compilations
    if not options or not can_add_backend_options():
        yield
        return
    compiler = vars(import_module(_COMPILER))
    with _wrapping:
        if not isinstance(compiler["get_compile_options"], _AddingOptions):
            compiler["get_compile_options"] = _AddingOptions(compiler["get_compile_options"])
        _compilations += 1
    token = _wanted.set(options)
    try:
        yield
    finally:
        _wanted.reset(token)
        with _wrapping:
            _compilations -= 1
            if not _compilations and isinstance(compiler["get_compile_options"], _AddingOptions):
                compiler["get_compile_options"] = compiler["get_compile_options"].original


class _AddingOptions:
    def __init__(self, original: Any) -> None:
        self.original = original

    def __call__(self, *arguments: object, **named: object) -> object:
        made = self.original(*arguments, **named)
        if options := _wanted.get():
            with suppress(Exception):
                message = made.SerializeAsString()
                # One that is there already came from XLA_FLAGS, and keeps its value.
                missing = [option for option in options if option.partition("=")[0].encode() not in message]
                if missing:
                    return type(made).ParseFromString(message + b"".join(map(_encoded, missing)))
        return made


def _encoded(option: str) -> bytes:
    """Return a protocol buffer of `CompileOptions` that sets one option. Such buffers merge when they are joined."""
    name, _, value = option.partition("=")
    message = _field(1, name.encode()) + _field(2, value.encode())
    for number in _FIELDS:
        message = _field(number, message)
    return message


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


_wanted: ContextVar[Sequence[str]] = ContextVar("options", default=())
_wrapping = Lock()
_compilations = 0  # that need the wrapper now
