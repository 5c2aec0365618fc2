"""Synthetic small outbreaks and exact answers about them, by code that shares nothing with the package."""

import numpy as np
import pandas as pd
from scipy import stats


def final_sizes(people: int, r0: float) -> np.ndarray:
    """The chance of each size from 0 up, in a Markov SIR with one first case, by following its jump chain."""
    reach, sizes = np.zeros((people + 1, people + 2)), np.zeros(people + 1)
    reach[people - 1, 1] = 1
    for susceptible in range(people - 1, -1, -1):
        infects = r0 * susceptible / (r0 * susceptible + people)
        for infected in range(people - susceptible, 0, -1):
            reach[susceptible - 1, infected + 1] += infects * reach[susceptible, infected] * (susceptible > 0)
            reach[susceptible, infected - 1] += (1 - infects) * reach[susceptible, infected]
        sizes[people - susceptible] = reach[susceptible, 0]
    return sizes


def gillespie(
    people: int, infected: int, beta: float, gamma: float, days: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The infections so far and the people infected, on each day of one SIR outbreak in continuous time."""
    susceptible, time, times, states = people - infected, 0.0, [0.0], [(0, infected)]
    while infected:
        infecting = beta * susceptible * infected / people
        time += random.exponential(1 / (infecting + gamma * infected))
        is_infection = random.random() < infecting / (infecting + gamma * infected)
        susceptible, infected = susceptible - is_infection, infected + 2 * is_infection - 1
        times.append(time)
        states.append((states[-1][0] + is_infection, infected))
    return tuple(np.array(states)[np.searchsorted(times, np.arange(days + 1), "right") - 1].T)


PEOPLE, FIRST, DAYS, EVERY, LATER = 150, 3, 42, 3, 150
PRIORS = {"beta": stats.lognorm(0.35, scale=0.4), "gamma": stats.lognorm(0.25, scale=0.2), "rho": stats.beta(6, 4)}
STUDY = {
    "days": LATER,
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        "initial": {"I": FIRST},
        "outputs": {"confirmed": "rho * total(infection)"},
    },
    "data": {"population": PEOPLE, "synthetic": True},
    "faults": {"backlogs": "keep", "stopped": "keep"},
    "parameters": {
        "beta": {"prior": {"lognormal": [0.4, 0.35]}, "bounds": [0.05, 2.5]},
        "gamma": {"prior": {"lognormal": [0.2, 0.25]}, "bounds": [0.05, 0.8]},
        "rho": {"prior": {"beta": [6, 4]}, "bounds": [0, 1]},
    },
    "observe": {"confirmed": {"noise": "poisson", "every": EVERY}},
}


def from_the_priors(seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """The reports of one outbreak of `STUDY`, however it turns out, and the truth."""
    random = np.random.default_rng([seed, 1948])
    truth = {name: float(prior.rvs(random_state=random)) for name, prior in PRIORS.items()}
    infections, infected = gillespie(PEOPLE, FIRST, truth["beta"], truth["gamma"], LATER, random)
    reports = np.cumsum(random.poisson(truth["rho"] * np.diff(infections[: DAYS + 1], prepend=0)))
    table = pd.DataFrame({"date": pd.date_range("2026-01-04", periods=DAYS + 1), "total_cases": reports})
    return table, truth | {
        "r0": truth["beta"] / truth["gamma"],
        "final_size": FIRST + infections[-1],
        "over": infected[DAYS] == 0,
    }
