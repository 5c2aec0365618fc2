import os
from pathlib import Path

import pytest

REAL_DATA = os.environ.get("EPIJAX_DATA")


@pytest.fixture(scope="session")
def real_data():
    """The folder of published surveillance files. Without it a test skips, or fails in CI."""
    if REAL_DATA and Path(REAL_DATA).is_dir():
        return Path(REAL_DATA).resolve()
    reason = "needs real surveillance files: set EPIJAX_DATA to their folder"
    if os.environ.get("EPIJAX_REQUIRE_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture
def float64():
    """The settings that the verbs compute under, for tests that call the engine directly."""
    from epijax._runtime import computing

    with computing():
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; returns its exit status, stdout and stderr."""
    from epijax.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def pytest_configure():
    import epijax

    if REAL_DATA:
        os.environ["EPIJAX_DATA"] = str(Path(REAL_DATA).resolve())
    # Tests keep out of the user's cache, and share compiled programs with each other.
    os.environ.setdefault("EPIJAX_CACHE", str(Path(__file__).parent.parent / ".epijax_cache"))
    epijax.prepare()
