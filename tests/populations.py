"""The models that the tests of the populations model share."""

import numpy as np

from ibm.populations.compiled.model import CompiledPopulationsModel
from popsemble.models.populations import CustomLaw, Populations


def normal(mean, sd=5):
    return {"shape": "normal", "mean": mean, "sd": sd}


def uniform(low, high):
    return {"shape": "uniform", "low": low, "high": high}


def model(law, size=None, rate=None, count=300, **keys):
    initial = {
        "size": normal(15) if size is None else size,
        "rate": normal(20) if rate is None else rate,
    }
    return Populations(count=count, law=law, initial=initial, **keys)


EXPONENTIAL = {"name": "exponential"}
LOGISTIC = {"name": "logistic", "capacity": 80}
FINITE = {"name": "finite-resource", "resource": 1, "consumption": 0.005}
COEXISTENCE = {
    "name": "coexistence",
    "resource": 1,
    "consumption": 0.01,
    "supply": 20,
    "threshold": 0.9,
}
RANDOM = {"name": "random-migration", "emigration": 1}
BIASED = {"name": "biased-migration", "emigration": 50}
WINDOW = {"name": "distribution-dependent", "size_window": 0.5, "rate_window": 0.05}


def small_models(count, *, speed=1.0):
    """Each law with rates near 1, written to keep its limit as `count` grows.

    `speed` multiplies the rates that drive it.
    """
    size, rate = uniform(2, 6), uniform(0.5 * speed, 1.5 * speed)
    varied = {"consumption": uniform(0, 1 / count), "threshold": uniform(0.2, 0.6)}
    seasonal = CustomLaw(
        birth=lambda size, rate, time, total: rate * (1 + np.sin(3 * time)),
        death=lambda size, rate, time, total: 0.02 * size + 0.02 * total / count,
        bound=5,
    )
    laws = {
        "exponential": EXPONENTIAL,
        "finite-resource": FINITE | {"resource": 2, "consumption": 0.2 / count},
        "coexistence": COEXISTENCE | {"resource": 0, "supply": 8} | varied,
        "random-migration": RANDOM | {"emigration": speed},
        "biased-migration": BIASED | {"emigration": 2},
        "custom": seasonal,
    }
    models = {name: model(law, size, rate, count) for name, law in laws.items()}
    # Slower, so that sizes still tell of the rates when they are compared.
    slow = uniform(0.1 * speed, 0.3 * speed)
    models["logistic"] = model({"name": "logistic", "capacity": uniform(8, 10)}, size, slow, count)
    pace = 3 * speed / count
    window = WINDOW | {"size_window": 1.5, "rate_window": 0.3 * pace}
    models["distribution-dependent"] = model(
        window, normal(4, 1), uniform(0.5 * pace, 1.5 * pace), count
    )
    founding = {"rate": count, "start": 0.1, "stop": 0.7, "initial": {"size": 1, "rate": rate}}
    models["founding"] = models["coexistence"].replace(founding=founding)
    return models


NAMES = list(small_models(1))


def outcomes(description, until, replicates, *, scale=1, engine=CompiledPopulationsModel, seed=0):
    """A row per replicate: total size, variance of sizes, resource and events."""
    rows = []
    for rng in np.random.default_rng(seed).spawn(replicates):
        simulation = engine(description, scale=scale, rng=rng)
        simulation.advance(until)
        variance = simulation.census()["size"].var(ddof=1)
        rows.append([simulation.total_size, variance, simulation.resource, simulation.events])
    return np.array(rows)
