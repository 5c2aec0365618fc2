"""Ways from one start to one minimum, in compiled code. An optimiser is the `PART` of a module here."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from epijax._parts import Parts

if TYPE_CHECKING:  # a study is checked against the optimisers' names before JAX is imported
    from epijax._arrays import Array, Whole
    from epijax.infer.fitting.objective import Evaluated, Objective

DEFAULT = "levenberg-marquardt"
PATIENCE = 3  # iterations in a row that must each gain less than the tolerance


class Reached(NamedTuple):
    position: "Array"
    evaluated: "Evaluated"  # there
    settled: "Array | bool"
    iterations: "Whole"


class Optimizer(Protocol):
    """Make it a frozen dataclass: compiled programs are shared between optimisers that are equal."""

    @property
    def name(self) -> str: ...

    @property
    def iterations_a_unit(self) -> int:
        """The iterations that it may take for each unit of a start's budget."""

    @property
    def is_reverse_mode(self) -> bool:
        """Whether it differentiates in reverse mode, and so is compiled anew for each number of solver steps a day."""

    def descend(self, objective: "Objective") -> Reached:
        """Go down from `objective.start`, within the unit cube. With a budget of 0 it stays where it is."""


OPTIMIZERS = Parts[Optimizer]("infer.optimizers", "-")
