"""The verb that writes a study out. It starts without JAX."""

from pathlib import Path

from epijax._errors import InputError
from epijax.execute.storage.disk import write_atomically
from epijax.study.files.file import builtin_text


def init(name: str, *, out: str | Path | None = None, overwrite: bool = False) -> Path:
    """Write a built-in study, with its comments, to `NAME.toml`; `out` names another file or a folder."""
    text = builtin_text(name)
    path = Path(out or "")
    if path.suffix.lower() != ".toml":
        path /= f"{name}.toml"
    if path.exists() and not overwrite and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists and differs from the built-in. Choose another --out, or add --overwrite.")
    try:
        write_atomically(path, text)
    except OSError as error:
        raise InputError(str(error)) from None
    return path
