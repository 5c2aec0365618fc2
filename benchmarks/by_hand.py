"""Models with groups, written out in NumPy and solved by SciPy, with no code of the package's.

`python -m benchmarks.by_hand` makes the synthetic files of the examples in data/ again.
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

EXAMPLES = Path(__file__).parent.parent / "data"
START = pd.Timestamp("2026-01-04")


def solved(slopes, first, days):
    """[day, ...]. Each day is solved by itself, since rates may step at midnight."""
    states = [np.array(first, float)]
    for day in range(days):
        found = solve_ivp(
            lambda _, y, day=day: np.ravel(slopes(day, y.reshape(states[0].shape))),
            (0, 1),
            states[-1].ravel(),
            rtol=1e-9,
            atol=1e-12,
        )
        states.append(found.y[:, -1].reshape(states[0].shape))
    return np.array(states)


def leading(new, leaving):
    return np.linalg.eigvals(new @ np.linalg.inv(leaving)).real.max()


def weekly(totals, labels, header, column, random, size=40):
    """Negative binomial counts for the weeks that end on Sundays, from totals [day, group]."""
    means = np.diff(totals[::7], axis=0)
    counts = random.negative_binomial(size, size / (size + means))
    ends = pd.date_range(START + pd.Timedelta(days=7), periods=len(counts), freq="7D", name="week_ending")
    return pd.DataFrame(counts, ends, pd.Index(labels, name=header)).stack().rename(column).reset_index()


class AgesAndVaccine:
    ages = ("0-4", "5-17", "18-44", "45-64", "65+")
    people, years = np.array([6e4, 16e4, 36e4, 25e4, 17e4]), np.array([5, 13, 27, 20, 25])
    _pairs = np.array(
        [[9, 6, 16, 5, 2], [6, 40, 44, 20, 6], [16, 44, 230, 100, 26], [5, 20, 100, 100, 28], [2, 6, 26, 28, 40]]
    )
    home = np.round(1e4 * _pairs / people[:, None], 3)
    school = np.outer([0.25, 1, 0, 0, 0], [1.5, 8, 0, 0, 0]) * [[4, 1, 0, 0, 0], [0.25, 1, 0, 0, 0], *[[0] * 5] * 3]
    open_to_it, severity = np.array([1, 0.4]), np.array([0.01, 0.002, 0.004, 0.01, 0.06])
    truth = {"beta": 0.045, "seed": 300.0, "reported": 0.15}  # noqa: RUF012
    days = 56

    def doses(self, day):
        """A report is of the day up to it, and the model gives it from then on."""
        return np.array([100, 400, 800, 1200, 2500]) * (1 + (min(day, self.days) >= 21))

    def solve(self, days, beta, seed, school=lambda day: 1, **_):
        """[day, S E I R onsets, age, vaccine]"""

        def slopes(day, y):
            S, E, I, R, _ = y
            force = beta * (self.home + school(day) * self.school) @ (I.sum(axis=1) / self.people)
            new = force[:, None] * self.open_to_it * S
            change = np.array([-new, new - E / 2, E / 2 - I / 3, I / 3, E / 2])
            given = np.minimum(self.doses(day) / (S + E + I + R)[:, 0], 0.5) * y[:4, :, 0]
            change[:4] += given[..., None] * [-1, 1]
            older = y[:4] / (365 * self.years[:, None])
            change[:4] -= older
            change[:4, 1:] += older[:, :-1]
            change[0, 0, 0] += 33
            return change

        first = np.zeros((5, 5, 2))
        first[2, :, 0] = seed * self.people / self.people.sum()
        first[0, :, 0] = self.people - first[2, :, 0]
        return solved(slopes, first, days)

    def r0(self, beta, **_):
        """Over E and I, age and vaccine state. The infected age and are vaccinated too."""
        older = 1 / (365 * self.years)
        moves = np.kron(np.diag(older) - np.diag(older[:-1], -1), np.eye(2))
        moves += np.kron(np.diag(self.doses(0) / self.people), [[1, 0], [-1, 0]])
        caught = beta * self.people[:, None] * (self.home + self.school) / self.people
        new = np.kron([[0, 1], [0, 0]], np.kron(caught, [[1, 1], [0, 0]]))
        return leading(new, np.kron([[1 / 2, 0], [-1 / 2, 1 / 3]], np.eye(10)) + np.kron(np.eye(2), moves))

    def tables(self, random):
        onsets, ages = self.solve(self.days, **self.truth)[:, 4].sum(axis=2), pd.Index(self.ages, name="age")
        wider = np.add.reduceat(self.truth["reported"] * onsets, [0, 2, 4], axis=1)
        dates = pd.date_range(START, periods=self.days + 1, name="date")
        doses = pd.DataFrame(map(self.doses, range(self.days + 1)), dates, ages).stack().rename("doses")
        admitted = weekly((onsets @ self.severity)[:, None], ["all"], "age", "admitted", random)
        return {
            "population": pd.DataFrame({"people": self.people.astype(int), "years": self.years}, ages).reset_index(),
            "contacts-home": pd.DataFrame(self.home, ages, self.ages).reset_index(),
            "contacts-school": pd.DataFrame(self.school, ages, self.ages).reset_index(),
            "cases": weekly(wider, ["0-17", "18-64", "65+"], "age", "new_cases", random),
            "doses": doses.reset_index(),
            "admissions": admitted.drop(columns="age"),
        }


class VectorAndHost:
    ages, people = ("0-14", "15-49", "50+"), np.array([6e4, 1e5, 4e4])
    truth = {"mosquitoes": 2.5, "exposure": np.array([1.5, 1, 0.6]), "seed": 20.0}  # noqa: RUF012
    days = 98

    def solve(self, days, mosquitoes, exposure, seed):
        """[day, S I R infections mosquitoes, age or Sv Ev Iv]"""
        everyone, bitten = self.people.sum(), exposure / (exposure @ self.people)

        def slopes(_, y):
            S, I, _, _, (Sv, Ev, Iv) = y
            new, fed = 0.2 * bitten * S * Iv, 0.2 * Sv * (bitten @ I)
            vectors = [(mosquitoes * everyone - Sv) / 12 - fed, fed - Ev / 10 - Ev / 12, Ev / 10 - Iv / 12]
            return [-new, new - I / 6, I / 6, new, vectors]

        first = np.array([0, seed, 0])
        return solved(slopes, [self.people - first, first, 0 * first, 0 * first, [mosquitoes * everyone, 0, 0]], days)

    def r0(self, mosquitoes, exposure, **_):
        """For each step, over I by age, Ev and Iv."""
        bitten, new = exposure / (exposure @ self.people), np.zeros((5, 5))
        new[:3, 4], new[3, :3] = 0.2 * bitten * self.people, 0.2 * mosquitoes * self.people.sum() * bitten
        leaving = np.diag([*[1 / 6] * 3, 1 / 10 + 1 / 12, 1 / 12])
        leaving[4, 3] = -1 / 10
        return leading(new, leaving)

    def tables(self, random):
        cases = weekly(0.2 * self.solve(self.days, **self.truth)[:, 3], self.ages, "age", "new_cases", random)
        return {
            "cases": cases.assign(
                population=cases["age"].map(dict(zip(self.ages, self.people.astype(int), strict=True)))
            )
        }


class Patches:
    towns = ("Eastport", "Millbrook", "Northfield", "Stonehill", "Westmere")
    people, immune = np.array([2e5, 8e4, 5e4, 3e4, 1.2e5]), np.array([0.85, 0.8, 0.88, 0.75, 0.86])
    _trips = np.array(
        [[0, 400, 100, 0, 300], [400, 0, 80, 60, 0], [100, 80, 0, 40, 50], [0, 60, 40, 0, 90], [300, 0, 50, 90, 0]]
    )
    travel = np.round(_trips / people[:, None], 6)
    truth = {"beta": np.array([2.4, 2.0, 2.8, 1.8, 2.2]), "seed": 30.0}  # noqa: RUF012
    days = 140

    def solve(self, days, beta, seed):
        """[day, S, four stages of E, I R onsets, town]"""

        def slopes(_, y):
            new, onward = beta * y[0] * y[5] / y[:7].sum(axis=0), [*(0.4 * y[1:5]), y[5] / 7]
            change = np.array([-new, *(a - b for a, b in pairwise([new, *onward])), onward[-1], onward[-2]])
            change[:7] += y[:7] @ self.travel - y[:7] * self.travel.sum(axis=1)
            return change

        first = np.zeros((8, 5))
        first[5, 0], first[6] = seed, self.immune * self.people
        first[0] = self.people - first.sum(axis=0)
        return solved(slopes, first, days)

    def r0(self, beta, **_):
        rates, new = np.array([0.4] * 4 + [1 / 7]), np.zeros((5, 5))
        new[0, 4] = 1
        moves = np.kron(np.eye(5), np.diag(self.travel.sum(axis=1)) - self.travel.T)
        return leading(
            np.kron(new, np.diag(beta)), np.kron(np.diag(rates) - np.diag(rates[:-1], -1), np.eye(5)) + moves
        )

    def tables(self, random):
        towns = pd.Index(self.towns, name="town")
        return {
            "towns": pd.DataFrame({"people": self.people.astype(int), "immune": self.immune}, towns).reset_index(),
            "travel": pd.DataFrame(self.travel, towns.rename("from"), self.towns).reset_index(),
            "cases": weekly(0.5 * self.solve(self.days, **self.truth)[:, 7], self.towns, "town", "new_cases", random),
        }


class Ages:
    """An SEIR in any number of ages of unlike susceptibility, with contacts that fall away from the diagonal."""

    sigma, gamma, seed = 0.4, 0.25, 200.0

    def __init__(self, count):
        place = np.linspace(0, 1, count)
        self.labels, self.people = [f"a{age}" for age in range(count)], 1e7 * (1.4 - 0.8 * place) / count
        pairs = 0.3 + np.exp(-((6 * (place[:, None] - place)) ** 2))
        self.contacts = np.round(20 * pairs * self.people / self.people.sum(), 5)
        self.beta = 0.055 * (1 + 0.3 * np.sin(7 * place))

    def solve(self, days):
        """[day, S E I R onsets, age]"""

        def slopes(_, y):
            new, onset, recovery = (
                self.beta * y[0] * (self.contacts @ (y[2] / self.people)),
                self.sigma * y[1],
                self.gamma * y[2],
            )
            return [-new, new - onset, onset - recovery, recovery, onset]

        first = self.seed * self.people / self.people.sum()
        return solved(slopes, [self.people - first, 0 * first, first, 0 * first, 0 * first], days)

    def cases(self, days, seed=0):
        counts = np.random.default_rng(seed).poisson(np.diff(self.solve(days)[:, 4], axis=0, prepend=0))
        dates, ages = pd.date_range(START, periods=days + 1, name="date"), pd.Index(self.labels, name="age")
        return pd.DataFrame(counts, dates, ages).stack().rename("new_cases").reset_index()

    def study(self):
        """With `strata`, and every transmission rate and the rate of recovery to be fitted."""
        flows = {
            "infection": "S -> E: beta * S * contact(I / N)",
            "onset": "E -> I: sigma * E",
            "recovery": "I -> R: gamma * I",
        }
        model = {"compartments": ["S", "E", "I", "R"], "flows": flows, "initial": {"I": self.seed}}
        model |= {
            "strata": dict(zip(self.labels, self.people.tolist(), strict=True)),
            "contacts": self.contacts.tolist(),
        }
        free = {f"beta_{label}": {"value": 0.04, "bounds": [0.005, 0.3]} for label in self.labels}
        parameters = {"N": self.people.sum().item(), "sigma": self.sigma, "gamma": {"value": 0.2, "bounds": [0.05, 1]}}
        return {"model": model | {"outputs": {"confirmed": "total(onset)"}}, "parameters": parameters | free}


class Recovery(NamedTuple):
    covered: np.ndarray  # for each free parameter, whether its interval holds the truth
    admitted: float  # in the third year, as projected
    truly_admitted: float


class TwoStrains:
    study = EXAMPLES.resolve() / "two-strains" / "study.toml"
    ages, people = AgesAndVaccine.ages, 20 * AgesAndVaccine.people
    contacts = np.round(AgesAndVaccine.home + AgesAndVaccine.school, 3)
    truth = {  # noqa: RUF012
        "beta_A": 0.042,
        "beta_B": 0.032,
        "forcing": 0.2,
        "midwinter": 125.0,
        "cross": 0.7,
        "severity": np.array([0.008, 0.001, 0.002, 0.006, 0.04]),
    }
    start, days, ahead = pd.Timestamp("2023-09-03"), 728, 364
    months = pd.date_range("2023-09-01", "2026-09-01", freq="MS", name="date")
    # The share vaccinated by the end of each of three seasons, and in a third with a campaign in schools.
    planned = np.array([[0.2, 0.1, 0.15, 0.3, 0.6], [0.25, 0.1, 0.15, 0.35, 0.65], [0.25, 0.15, 0.2, 0.35, 0.7]])
    in_schools = np.vstack([planned[:2], [0.25, 0.5, 0.2, 0.35, 0.7]])

    def coverage(self, plan):
        """[month, age]. A season's coverage starts again from 0 on 1 September."""
        so_far = np.array([0, 0.1, 0.55, 0.85, 0.95, *[1] * 7])
        return np.round(np.vstack([*(np.outer(so_far, season) for season in plan), np.zeros(5)]), 4)

    def _covered(self, days, plan):
        known = (self.months - self.start).days
        return np.column_stack([np.interp(np.arange(days + 1), known, age) for age in self.coverage(plan).T])

    def solve(self, days, beta_A, beta_B, forcing, midwinter, cross, plan=planned, **_):
        """[day, S IA IB RA RB JA JB R A B doses, age, vaccine]. A and B count infections."""
        covered = self._covered(days, plan)
        uptake = np.diff(covered, axis=0).clip(0) / (1 - covered[:-1])

        def slopes(t, y, day):
            S, IA, IB, RA, RB, JA, JB, R = (y := y.reshape(11, 5, 2))[:8]
            season = 1 + forcing * np.cos(2 * np.pi * (t - midwinter) / 365)
            of_A, of_B = (self.contacts @ (ill.sum(axis=1) / self.people) + 2e-5 for ill in (IA + JA, IB + JB))
            A, B = season * beta_A * np.outer(of_A, [1, 0.6]), season * beta_B * np.outer(of_B, [1, 0.4])
            late_A, late_B = (1 - cross) * A * RB, (1 - cross) * B * RA
            change = np.array(
                [
                    (RA + RB + R) / 730 - (A + B) * S,
                    A * S - IA / 3,
                    B * S - IB / 4,
                    IA / 3 - late_B - RA / 730,
                    IB / 4 - late_A - RB / 730,
                    late_A - JA / 3,
                    late_B - JB / 4,
                    JA / 3 + JB / 4 - R / 730,
                    A * S + late_A,
                    B * S + late_B,
                    0 * S,
                ]
            )
            given = uptake[day] * y[:8, :, 0]
            change[:8] += (given - y[:8, :, 1] / 180)[..., None] * [-1, 1]
            change[10, :, 0] = given.sum(axis=0)
            return change.ravel()

        states = np.zeros((days + 1, 11, 5, 2))
        states[0, [0, 3, 4, 7], :, 0] = np.outer([0.6, 0.2, 0.1, 0.1], self.people)
        for day in range(days):
            found = solve_ivp(slopes, (day, day + 1), states[day].ravel(), args=(day,), rtol=1e-9, atol=1e-9)
            states[day + 1] = found.y[:, -1].reshape(11, 5, 2)
        return states

    def rt(self, day, state, beta_A, beta_B, forcing, midwinter, cross, **_):
        """The larger of the two strains'. Second infections transmit as first ones do, and the ill get doses too."""
        covered = self._covered(day + 1, self.planned)
        uptake = (covered[-1] - covered[-2]).clip(0) / (1 - covered[-2])
        moves = np.kron(np.diag(uptake), [[1, 0], [-1, 0]]) + np.kron(np.eye(5), [[0, -1], [0, 1]]) / 180
        met = (1 + forcing * np.cos(2 * np.pi * (day - midwinter) / 365)) * np.kron(
            self.contacts / self.people, np.ones((2, 2))
        )
        strains = ((beta_A, state[4], 0.6, 3), (beta_B, state[3], 0.4, 4))
        return max(
            leading(
                beta * ((state[0] + (1 - cross) * other) * [1, left]).reshape(-1, 1) * met, moves + np.eye(10) / ill
            )
            for beta, other, left, ill in strains
        )

    def admissions(self, solved, severity=truth["severity"]):
        """[day, age], as running totals. Strain B is half as severe."""
        return severity * (solved[:, 8] + 0.5 * solved[:, 9]).sum(axis=2)

    def recovery(self, parameters, trajectory):
        """How near a fit's two tables come to the truth."""
        truth = {name: value for name, value in self.truth.items() if name != "severity"}
        truth |= {f"severity[{age}]": value for age, value in zip(self.ages, self.truth["severity"], strict=True)}
        found, values = parameters.loc[list(truth)], np.array(list(truth.values()))
        covered = (found["lower"].to_numpy(float) <= values) & (values <= found["upper"].to_numpy(float))
        exact = self.admissions(self.solve(self.days + self.ahead, **self.truth)).sum(axis=1)
        ours = trajectory[[f"admissions_{age}" for age in self.ages]].to_numpy().sum(axis=1)
        return Recovery(covered, ours[-1] - ours[self.days], exact[-1] - exact[self.days])

    def tables(self, random):
        ages = pd.Index(self.ages, name="age")
        totals = self.admissions(self.solve(self.days, **self.truth))
        admitted = weekly(totals, ages, "age", "admitted", random, size=100)
        planned, in_schools = (
            pd.DataFrame(self.coverage(plan), self.months, ages).stack().rename("vaccinated").reset_index()
            for plan in (self.planned, self.in_schools)
        )
        return {
            "population": pd.DataFrame({"people": self.people.astype(int)}, ages).reset_index(),
            "contacts": pd.DataFrame(self.contacts, ages, self.ages).reset_index(),
            "admissions": admitted.assign(week_ending=admitted["week_ending"] - (START - self.start)),
            "coverage": planned,
            "coverage-schools": in_schools[(in_schools["date"] >= "2025-09-01") & (in_schools["age"] == "5-17")],
        }


BY_FOLDER = {
    "ages-vaccine": AgesAndVaccine(),
    "vector-host": VectorAndHost(),
    "patches": Patches(),
    "two-strains": TwoStrains(),
}

if __name__ == "__main__":
    for folder, example in BY_FOLDER.items():
        for name, table in example.tables(np.random.default_rng(1)).items():
            table.to_csv(EXAMPLES / folder / f"{name}.csv", index=False)
