"""optax's L-BFGS, for models with many parameters."""

from dataclasses import dataclass

from epijax.infer.fitting.objective import Objective
from epijax.infer.optimizers import Optimizer, Reached
from epijax.infer.optimizers._optax import ITERATIONS_A_UNIT, descend_with


@dataclass(frozen=True)
class LimitedMemoryBFGS:
    name, iterations_a_unit, is_reverse_mode = "lbfgs", ITERATIONS_A_UNIT, True

    def descend(self, objective: Objective) -> Reached:
        import optax

        return descend_with(optax.lbfgs(memory_size=20), objective)


PART: Optimizer = LimitedMemoryBFGS()
