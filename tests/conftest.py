import logging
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


@pytest.fixture(autouse=True)
def left_out(caplog):
    """Optional work that fails would hide a bug, so it fails the test. A test that expects it calls this fixture."""
    caplog.set_level(logging.INFO, "epijax")
    expected = []
    yield lambda: expected.append(True)
    failed = [record for when in ("setup", "call") for record in caplog.get_records(when) if record.name == "epijax"]
    assert expected or not failed, "\n".join(map(logging.Formatter().format, failed))


@pytest.fixture(scope="session")
def _found_in_runs():
    """Each new run is checked as it is made. What is found is kept, since the command line would catch an error."""
    from epijax.api.run import Run
    from tests.invariants import impossible_in

    found, make = [], Run.__init__

    def checked(run, results, folder=None):
        make(run, results, folder)
        if folder is None:  # or else it was opened, and not made
            found.extend(impossible_in(results))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "__init__", checked)
        yield found


@pytest.fixture(autouse=True)
def impossible(_found_in_runs):
    """Impossible output fails the test, in a run of its own or of a fixture that it was the first to use."""
    yield _found_in_runs
    found = _found_in_runs.copy()
    _found_in_runs.clear()
    assert not found, "\n".join(found)


@pytest.fixture
def float64():
    """The settings that the verbs compute under, for tests that call the engine directly."""
    from epijax.execute.compiling.runtime import computing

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


@pytest.fixture(scope="module")
def open_page():
    """Open a page in headless Chromium, and fail on any console error or request for another file."""
    import shutil

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("EPIJAX_REQUIRE_DATA") else pytest.skip)("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)

        def open_(path, width=1100):
            page, faults = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
            page.goto(path.as_uri())
            page.wait_for_function("[...document.querySelectorAll('.plot')].every(plot => plot.querySelector('svg'))")
            assert faults == []
            return page

        yield open_
        browser.close()
