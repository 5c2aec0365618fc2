"""The characters that web pages and word processors put in place of those that were typed."""

_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
# Zero-width characters, the byte-order mark, the soft hyphen, and the marks of the direction of writing.
_UNSEEN = "\u200b\u200c\u200d\u2060\u180e\ufeff\u00ad\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
_DASHES = "\u2212\u2010\u2011\u2012\u2013"
_PLAIN = str.maketrans(_SPACES + _DASHES, " " * len(_SPACES) + "-" * len(_DASHES), _UNSEEN)


def plain(text: str) -> str:
    """Return the text with ordinary spaces and minus signs, and with nothing that cannot be seen."""
    return text.translate(_PLAIN)
