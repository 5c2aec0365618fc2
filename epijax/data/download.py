"""Downloads with a pinned hash. The target appears only once it is whole and right."""

import hashlib
import logging
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from epijax._errors import InputError
from epijax._progress import Advance, step

_TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class Pin:
    url: str
    sha256: str


def matches(pin: Pin, path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == pin.sha256


def download(pin: Pin, target: Path) -> None:
    import pooch

    remedy = f"Get {pin.url} and save it as {target}."
    logger = pooch.get_logger()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.WARNING)
        bar = _Bar(f"Downloading {target.name}", stack)
        # Uncompressed, so that the length the server states is the length that arrives.
        downloader = pooch.HTTPDownloader(
            progressbar=bar, timeout=_TIMEOUT_SECONDS, headers={"Accept-Encoding": "identity"}
        )
        try:
            pooch.retrieve(pin.url, f"sha256:{pin.sha256}", target.name, target.parent, downloader=downloader)
        except OSError as error:  # which the errors of requests are too
            cause = error.strerror or type(error).__name__
            raise InputError(f"Could not download {target.name} ({cause}). {remedy}") from error
        except ValueError as error:
            raise InputError(
                f"The download of {target.name} does not have its pinned SHA-256 and was discarded. {remedy}"
            ) from error


class _Bar:
    """The progress bar that pooch expects, reporting to a step."""

    def __init__(self, description: str, stack: ExitStack) -> None:
        self.total = 0
        self._description = description
        self._stack = stack
        self._advance: Advance | None = None
        self._done = 0

    def update(self, amount: int) -> None:
        if self._advance is None:  # pooch sets the total just before the first update
            self._advance = self._stack.enter_context(step(self._description, self.total or None))
        if self.total:  # pooch counts a short last chunk in full, then the whole file again
            amount = min(amount, self.total - self._done)
        self._done += amount
        self._advance(amount)

    def reset(self) -> None:
        """Progress that was shown stays."""

    def close(self) -> None:
        """The step ends with the download."""
