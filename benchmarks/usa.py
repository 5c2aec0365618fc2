"""The US problem that several suites share."""

from functools import cache

from epijax.study.file import read_study
from epijax.study.options import Options, load_region
from epijax.study.setup import Setup, set_up


@cache
def usa(sampling: bool = False) -> Setup:
    study = read_study("sipherd-usa")
    return set_up(study, load_region(study, Options()).table, sampling=sampling)
