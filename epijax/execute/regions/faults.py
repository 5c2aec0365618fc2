"""Why a region failed, in one line, and whether that was the machine's doing and so is worth another try."""

import builtins
import re

from epijax._errors import InputError, TooLittleDataError
from epijax._record import Record, Status

_OF_THE_MACHINE = (MemoryError, OSError)
_BUILT_IN = [
    name for name, kind in vars(builtins).items() if isinstance(kind, type) and issubclass(kind, _OF_THE_MACHINE)
]
# It is judged from the text, because that is all that a journal holds.
_TRANSIENT = re.compile(
    rf"(KilledWorker|_ArrayMemoryError|{'|'.join(_BUILT_IN)}):"
    r"|\w*RuntimeError: .*(?i:RESOURCE_EXHAUSTED|out.of.memory|allocate memory|bad_alloc|can't start new thread)"
)


def reason_for(error: Exception) -> str:
    kind = type(error).__name__
    if isinstance(error, _OF_THE_MACHINE):
        kind = next(base.__name__ for base in type(error).__mro__ if base.__name__ in _BUILT_IN)
    return " ".join((str(error) if isinstance(error, InputError) else f"{kind}: {error}").split())[:500]


class Ended(Record):
    """The row of a region that has no results."""

    status: Status
    reason: str

    @property
    def is_worth_retrying(self) -> bool:
        return self.status == "failed" and bool(_TRANSIENT.match(self.reason))


def ended(error: Exception) -> Ended:
    return Ended(status="skipped" if isinstance(error, TooLittleDataError) else "failed", reason=reason_for(error))
