"""Downloads with a pinned hash. The target appears only once it is whole and right."""

import hashlib
import logging
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from epijax._errors import InputError
from epijax._progress import Advance, step

_TIMEOUT_SECONDS = 20
_PAUSES_SECONDS = (0.5, 2, 6)  # before each further try
_LONGEST_PAUSE_SECONDS = 30  # that a server may ask for


@dataclass(frozen=True)
class Pin:
    url: str
    sha256: str


def matches(pin: Pin, path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == pin.sha256


def download(pin: Pin, target: Path) -> None:
    remedy = f"Get {pin.url} and save it as {target}."
    for tries, pause in enumerate((*_PAUSES_SECONDS, None), 1):
        try:
            return _fetch(pin, target, f"Downloading {target.name}" + f" (try {tries})" * (tries > 1))
        except OSError as error:  # which the errors of requests are too
            cause, least_pause = _diagnosis(error)
            if pause is None or least_pause is None or least_pause > _LONGEST_PAUSE_SECONDS:
                effort = f" in {tries} tries" * (tries > 1)
                raise InputError(f"Could not download {target.name}{effort} ({cause}). {remedy}") from error
            time.sleep(max(pause, least_pause))
        except ValueError as error:
            raise InputError(
                f"The download of {target.name} does not have its pinned SHA-256 and was discarded. {remedy}"
            ) from error


def _fetch(pin: Pin, target: Path, description: str) -> None:
    import pooch
    import requests

    stated: list[bool] = []
    logger = pooch.get_logger()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.WARNING)
        # Uncompressed, so that the length the server states is the length that arrives.
        downloader = pooch.HTTPDownloader(
            progressbar=_Bar(description, stack),
            timeout=_TIMEOUT_SECONDS,
            headers={"Accept-Encoding": "identity"},
            hooks={"response": lambda response, **_: stated.append(_states_its_length(response.headers))},
        )
        try:
            pooch.retrieve(pin.url, f"sha256:{pin.sha256}", target.name, target.parent, downloader=downloader)
        except ValueError as error:
            if isinstance(error, OSError) or stated[-1]:
                raise
            # With no stated length, only the hash tells a body that was cut short.
            raise requests.exceptions.ChunkedEncodingError from error


def _states_its_length(headers: Mapping[str, str]) -> bool:
    return "Content-Length" in headers or "Transfer-Encoding" in headers


def _diagnosis(error: OSError) -> tuple[str, float | None]:
    """The cause in words, and the seconds after which it may have passed: None if waiting will not help."""
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and (response := error.response) is not None:
        status, asked = response.status_code, response.headers.get("Retry-After", "")
        pause = float(asked) if asked.isdecimal() else 0
        may_pass = status in (408, 429) or status >= 500
        return f"HTTP {status} {response.reason or ''}".strip(), pause if may_pass else None
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the file was cut short", 0
    root: BaseException = error
    while deeper := root.__cause__ or root.__context__:  # requests wraps the system's error several times
        if isinstance(root, OSError) and not isinstance(root, exceptions.RequestException):
            break
        root = deeper
    if isinstance(error, exceptions.Timeout) or isinstance(root, TimeoutError):
        return f"no answer for {_TIMEOUT_SECONDS:g} seconds", 0
    # A certificate that is refused stays so, and an unknown host means that the machine is offline.
    lasting = isinstance(root, ssl.SSLCertVerificationError | socket.gaierror)
    passing = isinstance(error, exceptions.ConnectionError) and not lasting
    return getattr(root, "strerror", None) or str(root) or type(root).__name__, 0 if passing else None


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
