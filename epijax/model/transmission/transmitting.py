"""The flows that a change to transmission acts on."""

from epijax._errors import InputError
from epijax.model.equations import Equations
from epijax.model.transmission.contagion import Contagion
from epijax.model.transmission.terms import repeats, terms_of


def transmitting(equations: Equations, contagion: Contagion) -> tuple[str, ...]:
    """Return the infections and the outflows that go with them, but none that follows another by reading it."""
    terms = terms_of(equations)
    beside = (term for term in terms if term not in contagion.terms and term.compartments & set(contagion.infected))
    moving = [*contagion.infections, *contagion.repetitions]
    waiting_in = {None, *(term.source for term in contagion.infections if term.is_lagged)}
    moving += [
        term
        for term in beside
        if term.target in equations.infected
        or repeats(equations, term, contagion.infections)
        # An infection may be those who survive a wait, and then it is the way into the wait that changes.
        or (term.target in waiting_in and any(repeats(equations, later, [term]) for later in contagion.infections))
    ]
    flows = dict.fromkeys(term.flow for term in moving)
    if mixed := next((term.flow for term in contagion.transitions if term.flow in flows), None):
        raise InputError(
            f"The flow {mixed} holds more than transmission. Write each of its terms as a flow, or name a parameter."
        )
    return tuple(name for name in flows if equations.reads([name], lagged=True) & set(flows) == {name})
