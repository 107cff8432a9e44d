"""With no births, a few individuals form a small Markov chain, which is solved by brute force."""

import itertools

import numpy as np
import pytest
from scipy import linalg
from scipy import stats as distributions

from popsemble import Bump, FieldFunction, Gaussian, Habitat, Raster, TopHat
from tests import stats
from tests.spatial import ENGINES, METHODS, replicates, spatial


def kernel_value(kernel, gap):
    if isinstance(kernel, Gaussian):
        return np.prod(distributions.norm.pdf(gap, scale=kernel.sigma))
    volume = [2, np.pi, 4 * np.pi / 3][len(gap) - 1] * kernel.radius ** len(gap)
    return (np.linalg.norm(gap) < kernel.radius) / volume


def effects(points, kernel, size, boundary):
    """The kernel between each two points, summed over every image of the box."""

    def images(coordinate, side):
        if boundary == "periodic":
            return coordinate + side * np.arange(-3, 4)
        if boundary == "reflecting":
            return [s * coordinate + 2 * side * n for s in (1, -1) for n in range(-1, 3)]
        return [coordinate]

    matrix = np.zeros((len(points), len(points)))
    for i, j in itertools.permutations(range(len(points)), 2):
        for image in itertools.product(*map(images, points[j], size)):
            gap = np.subtract(image, points[i])
            if np.abs(gap).max() < 8 * kernel.spread(len(size)):
                matrix[i, j] += kernel_value(kernel, gap)
    return matrix


def chances(matrix, time):
    """The probability of each set of survivors, numbered by its bits."""
    count = len(matrix)
    generator = np.zeros((2**count, 2**count))
    for state, victim in itertools.product(range(2**count), range(count)):
        if state >> victim & 1:
            rate = sum(matrix[victim, j] for j in range(count) if state >> j & 1)
            generator[state, state ^ 1 << victim] += rate
            generator[state, state] -= rate
    return np.maximum(linalg.expm(generator * time)[-1], 0)


def competitors(points, kernel, habitat):
    keys = {"birth": 0, "death": 0, "competition": 1, "competition_kernel": kernel}
    return spatial(**keys, habitat=habitat, initial={"points": points})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kernel", [Gaussian(0.5), TopHat(1.1)], ids=["gaussian", "top-hat"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_separate_groups_die_at_the_summed_rates(engine, kernel, dimension):
    # Two of the four points coincide.
    group = np.array([[0, 0, 0], [0, 0, 0], [0.7, 0.3, -0.2], [1.5, 0.1, 0.3]])[:, :dimension]
    copies = 60_000 if engine in METHODS else 1500
    size = [6.1 * copies, 7.0, 9.0][:dimension]
    # Each group sits differently in the cells, and some straddle the edges.
    corners = np.random.default_rng(1).random((copies, 1, dimension)) * [0.5, 7, 9][:dimension]
    corners[:, 0, 0] += 6.1 * np.arange(copies) - 1
    points = (corners + group).reshape(-1, dimension) % size
    matrix = effects(group, kernel, size, "absorbing")
    time = 0.4 / matrix.max()
    simulation = engine(competitors(points, kernel, Habitat(size)), rng=1)
    simulation.advance(time)
    order = simulation.census().ids - 1
    found = np.bincount(np.bincount(order // 4, 2 ** (order % 4), copies).astype(int), minlength=16)
    assert stats.has_frequencies(found, chances(matrix, time))
    error = 1.04 if engine in METHODS else 1.3
    assert not stats.has_frequencies(found, chances(error * matrix, time))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("size", "boundary", "kernel"),
    [
        ([1.0], "periodic", Gaussian(0.45)),
        ([1.0, 0.7], "periodic", TopHat(0.8)),
        ([1.0, 0.7], "reflecting", Gaussian(0.3)),
        ([1.0, 0.7, 0.9], "periodic", Gaussian(0.3)),
        ([1.0, 0.7], "absorbing", Gaussian(0.4)),
    ],
)
def test_a_box_smaller_than_the_kernel_counts_each_image_once(engine, size, boundary, kernel):
    points = np.array([[0, 0.02, 0.1], [0.93, 0.6, 0.8], [0.2, 0.1, 0.3]])[:, : len(size)]
    matrix = effects(points, kernel, size, boundary)
    time = 0.4 / matrix.max()
    model = competitors(points, kernel, Habitat(size, boundary=boundary))
    states = replicates(engine, model, 400, time, lambda s: np.sum(2 ** (s.census().ids - 1)))
    found = np.bincount(states, minlength=8)
    assert stats.has_frequencies(found, chances(matrix, time))
    other = "periodic" if boundary == "absorbing" else "absorbing"
    assert not stats.has_frequencies(found, chances(effects(points, kernel, size, other), time))


@pytest.mark.parametrize("engine", METHODS)
def test_a_crowd_at_one_point_thins_out_as_pairs_do(engine):
    model = competitors([[0.5]], TopHat(0.5), Habitat([3]))
    counts = replicates(engine, model, 40, 1.0, lambda s: s.count, scale=600)
    sizes = np.arange(601)
    rates = sizes * (sizes - 1) / 600
    generator = np.diag(-rates) + np.diag(rates[1:], -1)
    assert stats.has_mean(counts, linalg.expm(generator)[-1] @ sizes)
    assert not stats.has_mean(counts, linalg.expm(1.08 * generator)[-1] @ sizes)


def wrapped(x, y, centre, sigma):
    turns = np.arange(-4, 5)
    along_x = np.exp(-0.5 * ((x + 4 * turns - centre[0]) / sigma[0]) ** 2).sum()
    return along_x * np.exp(-0.5 * ((y + 2 * turns - centre[1]) / sigma[1]) ** 2).sum()


@pytest.mark.parametrize("engine", [ENGINES[0], ENGINES[1]])
@pytest.mark.parametrize(
    ("death", "rate"),
    [
        (
            [0.1, Bump(height=1, sigma=[1.5, 0.5], centre=[2.5, 5])],
            lambda x, y: 0.1 + wrapped(x, y, (2.5, 5), (1.5, 0.5)),
        ),
        (
            [1, Bump(height=0.7, sigma=0.6, centre=[0, 6])],
            lambda x, y: 1 + 0.7 * wrapped(x, y, (0, 6), (0.6, 0.6)),
        ),
        (
            [0.5, Bump(height=1e6, sigma=0.05, centre=[0.26, 5.5])],
            lambda x, y: 0.5 + 1e6 * wrapped(x, y, (0.26, 5.5), (0.05, 0.05)),
        ),
        (Raster([[0.2, 1.4], [0.9, 0]]), lambda x, y: [[0.9, 0], [0.2, 1.4]][y > 6][x > 1]),
        (FieldFunction(lambda x, y: (x + 1) / y, 1), lambda x, y: (x + 1) / y),
    ],
    ids=["wrapped", "mild", "peaked", "raster", "function"],
)
def test_each_place_has_its_own_death_rate(engine, death, rate):
    places = [(-0.9, 5.1), (0.0, 5.5), (0.5, 6.9), (2.9, 6.2), (2.0, 5.2)]
    copies = 50_000 if engine in METHODS else 1200
    habitat = Habitat([4, 2], origin=[-1, 5])
    model = spatial(
        birth=0, competition=0, death=death, habitat=habitat, initial={"points": places}
    )
    simulation = engine(model, scale=copies, rng=1)
    simulation.advance(1)
    alive = np.bincount((simulation.census().ids - 1) // copies, minlength=len(places))
    rates = np.array([rate(*place) for place in places])

    def fits(rates):
        return stats.has_frequencies([alive, copies - alive], [np.exp(-rates), -np.expm1(-rates)])

    assert fits(rates)
    assert not fits(rates * (1.06 if engine in METHODS else 1.4))
