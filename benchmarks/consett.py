"""The stochastic SIR that King and Ionides' course on simulation-based inference fits to Consett's measles of 1948."""

POPULATION, WEEKS, SIZE = 38_000, 42, 10
VALUES = {"Beta": 3.788, "mu": 2.0, "eta": 0.5885, "rho": 0.05785}  # the course's best
REFERENCE = -104.27  # its log likelihood there


def study(**parameters: object) -> dict:
    """By default, with the three parameters that the course fits known only by wide bounds."""
    free = {"Beta": {"bounds": [1, 80]}, "mu": 2.0, "eta": {"bounds": [0.01, 0.99]}, "rho": {"bounds": [0.01, 0.99]}}
    return {
        "model": {
            "compartments": ["S", "I", "R"],
            "rates_per": "week",
            "initial": {"S": "eta * N", "I": 1, "R": "(1 - eta) * N"},
            "flows": {"infection": "S -> I: Beta * S * I / N", "recovery": "I -> R: mu * I"},
            "outputs": {"confirmed": "rho * total(recovery)"},
        },
        "data": {"population": POPULATION, "start": 0, "until": WEEKS},
        "parameters": free | parameters,
        "observe": {"confirmed": {"dispersion": SIZE}},
        "stochastic": {"enabled": True, "steps_per_day": 1},
    }
