"""The engine, for users of JAX. All but `problem` is pure, and computes in the caller's precision.

    problem = epijax.core.problem("study.toml", data="cases.csv")
    solution = epijax.core.fit(problem)
    problem.values(solution.point)

`docs/jax.md` is the manual.
"""

from epijax.api.problems import problem
from epijax.decisions.pure import project, r0
from epijax.infer.fitting.optimum import Solution, fit
from epijax.infer.problem import Problem
from epijax.infer.samplers._pure import Chains, sample
from epijax.solve.fields import initial_state, vector_field

__all__ = [
    "Chains",
    "Problem",
    "Solution",
    "fit",
    "initial_state",
    "problem",
    "project",
    "r0",
    "sample",
    "vector_field",
]
