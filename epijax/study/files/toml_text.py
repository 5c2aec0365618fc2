"""A study's text as TOML, read as it looks even if it was pasted from a web page, a document or a chat."""

import re
import tomllib
import unicodedata

from epijax._errors import InputError
from epijax._look_alikes import plain
from epijax._record import Document

_ENDS_A_VALUE = r"(?=[^\w\n\"'“”‘’]*?(?:[,\]}=#]|$))"  # unlike an apostrophe, or a quotation within the text
_PIECE = re.compile(
    "|".join(
        (
            r'(?P<kept>#.*|"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\\?\Z)',
            r"'''[\s\S]*?(?:'{3,5}|\Z)",
            r'"(?:\\.|[^"\\\n])*"',
            r"'[^'\n]*')",
            rf'["“”„](?P<double>.*?)["“”]{_ENDS_A_VALUE}',
            rf"['‘’‚](?P<single>.*?)['‘’]{_ENDS_A_VALUE}",
            r"""(?P<unclosed>["“”„'‘’‚].*)""",
            r"(?P<fence>^```\w*[^\S\n]*$)",
            r"""[^#"“”„'‘’‚\n]+""",
        )
    ),
    re.MULTILINE,
)
_REMEDY = (
    "Text needs straight quotes, decimals a point, thousands no space or comma, and Windows paths 'single quotes'. "
    "`epijax init sipherd` writes a study to start from."
)


def read_toml(text: str, name: str) -> tuple[Document, str]:
    """Return the document, and the text that it was read from, which has the same lines."""
    try:
        try:
            return tomllib.loads(text), text
        except tomllib.TOMLDecodeError:
            text = _PIECE.sub(_as_meant, text)
            return tomllib.loads(text), text
    except RecursionError:
        raise InputError(f"{name} nests its brackets too deeply. Flatten them.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}.{_about_the_place(text, str(error))}") from None


def _as_meant(piece: re.Match[str]) -> str:
    """Mend what is outside strings and comments, and the quotes themselves."""
    if quote := {"double": '"', "single": "'"}.get(kind := piece.lastgroup or ""):
        return quote + piece[kind] + quote
    return "" if kind == "fence" else piece[0] if kind else plain(piece[0])


def _about_the_place(text: str, error: str) -> str:
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return f" {_REMEDY}"
    line = text.split("\n")[int(place[1]) - 1]
    found, remedy = line[int(place[2]) - 1 :][:1], _REMEDY
    if not found.isascii():
        what = f"{found!r} is U+{ord(found):04X} {unicodedata.name(found, '').lower()}".strip()
        remedy = f"{what}, which TOML allows only in quotes. Retype it, or put a name or text in straight quotes."
    return f"\n    {line.strip()[:200]}\n{remedy}"
