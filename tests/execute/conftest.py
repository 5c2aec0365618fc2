import os
import subprocess
import sys
from pathlib import Path

import pytest

import epijax


@pytest.fixture
def python(tmp_path):
    """Runs code in a new process with an empty cache, where any warning is an error. Returns its stdout."""
    base = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_", "EPIJAX_"))}
    base |= {"EPIJAX_CACHE": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    base["PYTHONPATH"] = str(Path(epijax.__file__).parent.parent)

    def run(code, **environment):
        command = [sys.executable, "-W", "error::UserWarning", "-c", code]
        ended = subprocess.run(command, env=base | environment, cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout.strip()

    return run
