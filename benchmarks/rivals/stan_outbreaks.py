"""Stan's NUTS, in a process of its own since pystan forks. It reads its data as JSON, and prints its draws."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np


def sample(data: dict[str, object], warmup: int, chains: int) -> tuple[float, np.ndarray]:
    """Seconds by Stan's own clock, which leaves out compiling and pystan's overhead, and draws [chain, draw, axis]."""
    python = os.environ.get("STAN_PYTHON", sys.executable)  # pystan's models do not load on Python 3.13.0
    command = [python, "-m", __name__, str(warmup), str(chains)]
    ended = subprocess.run(command, input=json.dumps(data), capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(f"Stan failed:\n{ended.stderr[-2000:]}")
    seconds, draws = json.loads(ended.stdout.splitlines()[-1])
    return seconds, np.array(draws)


def _run(data: dict[str, object], warmup: int, chains: int) -> tuple[float, list[list[list[float]]]]:
    import stan

    seconds, draws = 0.0, []
    for seed in np.random.default_rng().integers(1, 2**31, chains).tolist():  # a repeated seed is read from a cache
        model = stan.build(Path(__file__).with_name("outbreaks.stan").read_text(), data, seed)
        fit = model.sample(num_chains=1, num_warmup=warmup, num_samples=1000, init_radius=0.1, refresh=0)
        seconds += float(re.findall(rb"([0-9.]+) seconds \(Total\)", fit.stan_outputs[0])[0])
        draws.append(fit["z"].T.tolist())
    return seconds, draws


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(sys.stderr):  # pystan builds in place
        found = _run(json.load(sys.stdin), *map(int, sys.argv[1:]))
    print(json.dumps(found))
