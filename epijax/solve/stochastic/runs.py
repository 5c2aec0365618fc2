"""One stochastic run over all its days, in the form that the solver gives its own states."""

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Whole
from epijax.model.equations import Equations
from epijax.model.parameters.schedule import Value, Values
from epijax.model.transitions import Transitions
from epijax.solve.stochastic import variates
from epijax.solve.stochastic.history import without_rings
from epijax.solve.stochastic.process import Process
from epijax.solve.stochastic.substeps import State

# Among a run's values. No name in a model has spaces.
SEED, KNOWN_UNTIL = "seed of the run", "last day of the past"


def past_of(name: str) -> str:
    """Name the value that holds a state on each day until `KNOWN_UNTIL`, if a filter has drawn it."""
    return f"past of {name}"


def without_the_past(values: Values) -> dict[str, Value]:
    return {name: value for name, value in values.items() if not name.startswith(past_of(""))}


def run(
    equations: Equations, transitions: Transitions, values: Values, days: int, steps: Whole, last_day: Whole | None
) -> State:
    """Draw one run's state on days 0 to `days`. After `last_day` it stands still."""
    seed, known_until = (jnp.asarray(values.get(name, 0)) for name in (SEED, KNOWN_UNTIL))
    process, key = Process(equations, transitions, values, steps), variates.key_of(seed)
    start = process.start(key)
    past = {name: values[past_of(name)].over(days + 2) for name in start if past_of(name) in values}
    if past and equations.lags:
        start, past = start | process.resumed(past, known_until.astype(int)), without_rings(past)

    def one_day(state: State, given: tuple[jax.Array, State, State]) -> tuple[State, State]:
        day, today, drawn = given
        is_open = (day >= known_until) & (day < (days if last_day is None else last_day))
        following = lax.cond(is_open, lambda: process.next_day(state, key, day, today), lambda: state)
        following |= {name: jnp.where(day < known_until, drawn[name], following[name]) for name in drawn}
        return following, without_rings(state)

    first = start | {name: rows[0] for name, rows in past.items()}
    later = {name: rows[1:] for name, rows in past.items()}
    return process.named(lax.scan(one_day, first, (jnp.arange(days + 1), process.schedules(days + 1), later))[1])
