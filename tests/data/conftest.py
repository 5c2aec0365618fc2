import io
import re
import shlex

import pandas as pd
import pytest

import epijax


@pytest.fixture
def long(tmp_path):
    """Text, or a table, to the long table."""

    def read(content, name="table.csv", **options):
        (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8")
        return epijax.read(tmp_path / name, long=True, **options)

    return read


@pytest.fixture
def periods(long):
    """Each value as (start, end, value), with dates as text."""

    def read(content, **options):
        table = long(content, **options)
        return list(zip(table.start.astype(str), table.end.astype(str), table.value, strict=True))

    return read


@pytest.fixture
def advised(cli):
    """A refusal, and the long table that each of its commands gives."""

    def follow(*arguments):
        status, out, message = cli("data", *arguments)
        assert (status, out) == (2, "") and message.count("Error:") == 1
        results = [cli(*shlex.split(command), "--long") for command in re.findall(r"^  epijax (.*)", message, re.M)]
        assert all(status == 0 for status, *_ in results)
        return message, [pd.read_csv(io.StringIO(out)) for _, out, _ in results]

    return follow
