"""Models with groups, as epijax writes them. The tests use them too, so nothing here needs the `bench` extra."""

from functools import partial

import numpy as np

import epijax
from benchmarks.by_hand import Ages


def ages_model(ages: Ages) -> epijax.Model:
    study, by_age = ages.study()["model"], partial(epijax.Parameter, along="age")
    contacts = epijax.Parameter(ages.contacts, along=("age", "age"))
    given = {"N": by_age(ages.people), "beta": by_age(ages.beta), "sigma": ages.sigma, "gamma": ages.gamma}
    parts = {key: study[key] for key in ("compartments", "flows", "initial", "outputs")}
    return epijax.Model(**parts, dimensions={"age": ages.labels}, parameters=given | {"contacts": contacts})


def large_model(ages: int = 16, places: int = 50) -> epijax.Model:
    bands, random = Ages(ages), np.random.default_rng(0)
    return epijax.Model(
        compartments=["S", "E", "I", "R"],
        dimensions={"age": bands.labels, "doses": ["none", "one", "two"], "place": [f"p{n}" for n in range(places)]},
        flows={
            "infection": "S -> E: beta * open * S * contact(contacts, contact(mixing, sum(I, doses) / N))",
            "onset": "E -> I: 0.4 * E",
            "recovery": "I -> R: 0.25 * I",
            "vaccination": "S -> S[doses + 1]: 0.004 * S",
            "ageing": "each -> each[age + 1]: each / 1826",
        },
        parameters={
            "N": epijax.Parameter(np.outer(bands.people, random.dirichlet([3] * places)), along=("age", "place")),
            "beta": epijax.Parameter(random.uniform(0.03, 0.05, (ages, places)), along=("age", "place")),
            "open": epijax.Parameter([1, 0.6, 0.3], along="doses"),
            "contacts": epijax.Parameter(bands.contacts, along=("age", "age")),
            "mixing": epijax.Parameter(
                0.95 * np.eye(places) + 0.05 * random.dirichlet([1] * places, places), along=("place", "place")
            ),
        },
        initial={"I[p0]": 100},
        outputs={"infected": "total(infection)"},
    )
