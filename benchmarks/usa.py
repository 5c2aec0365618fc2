"""The US problem that several suites share."""

from functools import cache

from epijax.study.data.loading import load_region
from epijax.study.files.file import read_study
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup


@cache
def usa(method: Method = Method.LEAST_SQUARES) -> Setup:
    study = read_study("sipherd-usa")
    return set_up(study, load_region(study, Options()).table, method)
