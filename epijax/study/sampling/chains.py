"""NUTS run to the end, with a checkpoint after every round."""

import io
import math
import zipfile
from pathlib import Path

import numpy as np

from epijax._progress import step
from epijax.infer.bayes import diagnostics, nuts
from epijax.infer.bayes.laplace import Laplace
from epijax.study.results import write_atomically
from epijax.study.schema import SampleSpec

CHECKPOINT = "checkpoint.npz"
_USUAL_DRAWS = (1000, 2000, 4000, 8000)  # a chain: each is tried in turn until the checks pass


def sample_chains(found: Laplace, spec: SampleSpec, seed: int, folder: Path | None) -> nuts.Chains:
    chains = _resumed(folder) or nuts.unstarted(found, spec.chains)
    frame = None
    for draws in (spec.draws,) if spec.draws else _USUAL_DRAWS:
        rounds = nuts.WARMUP_ROUNDS + math.ceil(draws / nuts.ROUND)
        resumed = " (resumed)" * (frame is None and chains.rounds > 0)
        label = f"Sampling {spec.chains} chain(s) to {draws} draws each{resumed}"
        with step(label, max(0, rounds - chains.rounds) * spec.chains) as advance:
            while chains.rounds < rounds:
                if frame is None or chains.rounds < nuts.WARMUP_ROUNDS:
                    frame = nuts.map_for(found, chains)
                chains = nuts.advance(found, chains, frame, seed, spec.acceptance, lambda: advance(1))
                if folder:
                    np.savez(content := io.BytesIO(), **chains._asdict())
                    write_atomically(folder / CHECKPOINT, content.getvalue())
        kept = chains.kept(draws)
        checks = diagnostics.overall(found.posterior.natural(kept.z), kept.diverging)
        # More draws cure neither divergences nor chains that are far apart.
        if not set(diagnostics.faults(checks)) & {"rhat", "ess"} or checks["max_rhat"] > 1.2:
            break
    return kept


def _resumed(folder: Path | None) -> nuts.Chains | None:
    if folder is None:
        return None
    try:
        with np.load(folder / CHECKPOINT) as saved:
            return nuts.Chains(**saved)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return None  # starting again gives the same draws
