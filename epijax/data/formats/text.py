"""Bytes to text, and text to the dialect of its table."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter

import numpy as np

from epijax._errors import InputError
from epijax.data.formats import limits

_DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[ ,;]*\n', re.IGNORECASE)


def decompress(content: bytes, name: str) -> bytes:
    pieces, size = [], 0
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while piece := file.read(1 << 24):
                limits.check(f"{name}, once expanded,", bytes=(size := size + len(piece)))
                pieces.append(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Get it again.") from error
    return b"".join(pieces)


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    if found := next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None):
        return found
    even, odd = content[:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(zeros) > 2 and 2 * zeros.count(0) > len(zeros) and not letters.count(0):
            return encoding
    return None


def tidy(text: str) -> str:
    """Return the text without the marks and line ends that differ between systems."""
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def as_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the content as tidy UTF-8, and notes. Most large files are that already, and are not copied."""
    if encoding is None and content.isascii() and b"\0" not in content and not content.endswith(b"\x1a"):
        lines = content.replace(b"\r\n", b"\n") if b"\r" in content else content
        if b"\r" not in lines:
            return lines, ()
    decoded, notes = _decode(content, name, encoding)
    return decoded.encode(errors="replace"), notes


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    stated = marked_encoding(content) or encoding
    if not stated and b"\0" in content.rstrip(b"\0"):
        raise InputError(f"{name} is not a text table. Save it as CSV in UTF-8.")
    try:
        return tidy(content.decode(stated or "utf-8")), ()
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Give --encoding one such as cp1251.") from None
    except UnicodeError as error:
        if stated:
            raise InputError(f"{name} is not whole {stated} text. Save it as CSV in UTF-8.") from error
        if re.search(r"[^\x00-\x7f\ufffd]", content.decode("utf-8", "replace")) and content.count(b"\xc3") > 1:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}, line {line}: a byte is not UTF-8, as the rest is. Retype that line.") from error
    # A Western word has an accent here and there; another script is nothing but such bytes.
    if run := re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", content):
        line = content.count(b"\n", 0, run.start()) + 1
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 nor Western European. Name its encoding with "
            "--encoding, such as cp1251, gbk, cp932 or cp949, or save it as UTF-8."
        )
    note = f"{name} is not UTF-8; it was read as Windows-1252. If names look wrong, give --encoding."
    return tidy(content.decode("cp1252", "replace")), (note,)


def split_off_delimiter(content: bytes) -> tuple[bytes, str]:
    """Return the table's text, and the delimiter that cuts most of its first lines into equally many cells."""
    text = content[:400_000].decode(errors="ignore")
    if stated := _SEPARATOR_LINE.match(text):
        return content[len(stated[0].encode()) :], stated[1]
    lines = [line for line in text.split("\n", 60)[:60] if line.strip()]

    def regularity(mark: str) -> tuple[int, int]:
        counts = Counter(len(cells_of(line, mark)) for line in lines)
        return max(((rows, cells) for cells, rows in counts.items() if cells > 1), default=(0, 0))

    return content, max([mark for mark in _DELIMITERS if any(mark in line for line in lines)] or ",", key=regularity)


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def count_lines(content: bytes) -> int:
    """Count the line breaks, several times quicker than `bytes.count` does."""
    codes, size = np.frombuffer(content, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + size] == ord("\n"))) for at in range(0, len(codes), size))
