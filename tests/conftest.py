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
