"""NUTS run to the end, with a checkpoint after every round."""

import io
import math
import zipfile
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from epijax._progress import step
from epijax.infer.bayes import diagnostics, nuts
from epijax.infer.bayes.laplace import Laplace
from epijax.study import disk
from epijax.study.schema import SampleSpec

CHECKPOINT = "checkpoint.npz"
_USUAL_DRAWS = (2000, 4000, 8000)  # a chain: each is tried in turn until the checks pass
_TRIAL = 500  # draws a chain, after which the warm-up is judged
_ATTEMPTS = 3


def sample_chains(found: Laplace, spec: SampleSpec, seed: int, folder: Path | None) -> nuts.Chains:
    """Every choice depends on the draws alone, so a resumed run makes the same ones."""
    chains, frame = _resumed(folder, found, spec) or nuts.unstarted(found, spec.chains), None
    targets = (spec.draws,) if spec.draws else _USUAL_DRAWS
    trial = math.ceil(min(_TRIAL, targets[0]) / nuts.ROUND)

    def checked(draws: int, doing: str) -> dict[str, Any]:
        nonlocal chains, frame
        rounds, attempt = chains.warmup + math.ceil(draws / nuts.ROUND), _attempt(chains, trial)
        doing += " (resumed)" * (frame is None and chains.rounds > 0)
        with step(doing, max(0, rounds - chains.rounds) * spec.chains) as advance:
            while chains.rounds < rounds:
                if frame is None or chains.rounds < chains.warmup:
                    frame = nuts.map_for(found, chains)
                acceptance = 1 - (1 - spec.acceptance) / 3**attempt
                chains = nuts.advance(found, chains, frame, seed, acceptance, lambda: advance(1))
                if folder:
                    np.savez(content := io.BytesIO(), sampler=nuts.VERSION, **chains._asdict())
                    disk.write_atomically(folder / CHECKPOINT, content.getvalue())
        kept = chains.kept(draws)
        return diagnostics.overall(found.posterior.natural(kept.z), kept.diverging)

    while _attempt(chains, trial) < _ATTEMPTS - 1:
        checks = checked(trial * nuts.ROUND, f"Warming up {spec.chains} chain(s)")
        if checks["divergences"] <= 0.6 * diagnostics.MOST_DIVERGENCES * checks["draws"]:
            break
        chains = chains.again()
    for draws in targets:
        checks = checked(draws, f"Sampling to {draws} draws a chain")
        # More draws cure neither divergences nor chains that are far apart.
        if not set(diagnostics.faults(checks)) & {"rhat", "ess"} or checks["max_rhat"] > 1.2:
            break
    return chains.kept(draws)


def _attempt(chains: nuts.Chains, trial: int) -> int:
    return (chains.warmup - nuts.WARMUP_ROUNDS) // (trial + 1)


def _resumed(folder: Path | None, found: Laplace, spec: SampleSpec) -> nuts.Chains | None:
    """The checkpoint, if it is whole and this sampler can go on from it."""
    if folder is None:
        return None
    try:
        with np.load(io.BytesIO(disk.read(folder / CHECKPOINT))) as saved:
            parts = dict(saved)
        version, warmup = parts.pop("sampler", 1), int(parts.pop("warmup"))
        chains = nuts.Chains(**parts, warmup=warmup)
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return chains if version == nuts.VERSION and chains.z.shape[::2] == (spec.chains, len(found.mode)) else None


def set_aside(folder: Path | None, found: Laplace, spec: SampleSpec) -> list[str]:
    """Keep a checkpoint that cannot be resumed from being written over, and say so."""
    if folder is None or not disk.exists(folder / CHECKPOINT) or _resumed(folder, found, spec):
        return []
    kept = next(path for number in count(1) if not (path := folder / f"checkpoint-{number}.npz").exists())
    fault = "The checkpoint is damaged or from another version of the sampler, and cannot be resumed"
    with step(f"{fault}: starting again"):
        disk.write_atomically(kept, disk.read(folder / CHECKPOINT))
        disk.remove(folder / CHECKPOINT)
    return [f"{fault}. It is kept as {kept.name}, and sampling started again."]
