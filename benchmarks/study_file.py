"""SIPHERD written out in a study file, against the built-in, in the US fit on one core."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, duration, fastest, on_cores
from benchmarks.usa import usa
from epijax.catalog import builtin_model
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.search import search
from epijax.study.data.loading import load_region
from epijax.study.files.file import parse_study, read_study, to_toml
from epijax.study.files.options import Options
from epijax.study.files.writing import model_spec
from epijax.study.resolve import set_up


def rows() -> Iterator[Row]:
    text = to_toml(usa().spec.model_copy(update={"model": model_spec(builtin_model("sipherd"))}))
    written = set_up(parse_study(text, "written"), load_region(read_study("sipherd-usa"), Options()).table)
    problems = [setup.problem for setup in (written, usa())]
    fits = [lambda p=problem: padding_of(p).drive([search(p, usa().settings)]) for problem in problems]
    with on_cores(1):  # in turns, since the machine's speed drifts
        own, builtin = np.min([[fastest(fit, 2) for fit in fits] for _ in range(5)], axis=0)
    yield Row("16-start fit", duration(own), f"the built-in, {duration(builtin)}", own / builtin, at_most=1.2)
