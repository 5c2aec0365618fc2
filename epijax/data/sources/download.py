"""Downloads: a pinned file, which appears only once it is whole and right, or whatever is at a user's address."""

import hashlib
import logging
import os
import re
import socket
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

from epijax._errors import InputError
from epijax._progress import Advance, step
from epijax.data.formats import limits

_TIMEOUT_SECONDS = 20
_PAUSES_SECONDS = (0.5, 2, 6)  # before each further try
_LONGEST_PAUSE_SECONDS = 30  # that a server may ask for
Fetched = TypeVar("Fetched")


@dataclass(frozen=True)
class Pin:
    url: str
    sha256: str


def matches(pin: Pin, path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == pin.sha256


def download(pin: Pin, target: Path) -> None:
    remedy = f"Get {pin.url} and save it as {target}."
    try:
        _with_retries(lambda description: _fetch(pin, target, description), target.name, remedy)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"The download of {target.name} does not have its pinned SHA-256 and was discarded. {remedy}"
        ) from error


def is_address(text: str) -> bool:
    return text.lower().startswith(("https://", "http://"))


def without_secrets(address: str) -> str:
    """Return an address without its password and query, which must reach no message and no run folder."""
    return re.sub(r"(?<=//)[^/]*@|[?#].*", "", address)


def name_in(address: str) -> str:
    return unquote(without_secrets(address).rstrip("/").rpartition("/")[2]) or "download"


def fetched(address: str) -> bytes:
    """Return what is at a user's address now. It is not cached, since such files change."""
    remedy = f"Check {without_secrets(address)}, or save the file and give its path."
    content = _with_retries(lambda description: _get(address, description), name_in(address), remedy)
    if re.match(rb"\s*<(!doctype html|html)", content[:200], re.IGNORECASE):
        raise InputError(
            f"{without_secrets(address)} is a web page. Give the address of the raw file that it links to."
        )
    return content


def _with_retries(fetch: Callable[[str], Fetched], name: str, remedy: str) -> Fetched:
    for tries in count(1):
        try:
            return fetch(f"Downloading {name} (try {tries})" if tries > 1 else f"Downloading {name}")
        except OSError as error:  # which the errors of requests are too
            cause, least_pause = _diagnosis(error)
            if tries > len(_PAUSES_SECONDS) or least_pause is None or least_pause > _LONGEST_PAUSE_SECONDS:
                effort = f" in {tries} tries" if tries > 1 else ""
                raise InputError(f"Could not download {name}{effort} ({cause}). {remedy}") from error
            time.sleep(max(_PAUSES_SECONDS[tries - 1], least_pause))
    raise AssertionError


def _get(address: str, description: str) -> bytes:
    import requests

    def stay_encrypted(response: requests.Response, **_: object) -> None:
        if address.lower().startswith("https:") and response.headers.get("Location", "").lower().startswith("http:"):
            raise InputError(
                f"{without_secrets(address)} leads on to an address without encryption. Save the file first."
            )

    trusted = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("SSL_CERT_FILE") or True
    hooks, pieces, size = {"response": stay_encrypted}, [], 0
    try:
        response = requests.get(address, timeout=_TIMEOUT_SECONDS, stream=True, verify=trusted, hooks=hooks)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{without_secrets(address)!r} is not a whole address. Copy it again.") from None
    with response:
        response.raise_for_status()
        stated = response.headers.get("Content-Length", "")
        with step(
            description, int(stated) if stated.isdecimal() and "Content-Encoding" not in response.headers else None
        ) as advance:
            for piece in response.iter_content(1 << 20):
                limits.check(name_in(address), bytes=(size := size + len(piece)))
                pieces.append(piece)
                advance(len(piece))
    return b"".join(pieces)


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
    """Return an error's cause in words, and the seconds after which it may have passed, or None if it will not."""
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
        """Do nothing, so that the progress that was shown stays."""

    def close(self) -> None:
        """Do nothing, since the step ends with the download."""
