"""Migration by the rules that have a formula.

Each function turns abundances `x` into those after migration. It writes departures into `flows`,
unless that is empty. The symbols are the paper's: fertility a, competition b, survival p and net
reproduction k = a - b x.
"""

from __future__ import annotations

import numpy as np

from deterministic.stations.system import THRESHOLD, System
from popsemble.arrays import Floats
from popsemble.compiling import subroutine


@subroutine
def between_two(system: System, x: Floats, flows: Floats) -> None:
    """Sadovsky's (4): D = min(x_i, (p k_j - k_i) / (b_i + p^2 b_j)) leave i for j."""
    a, b, p = system.fertility, system.competition, system.survival
    for i in range(2):
        j = 1 - i
        advantage = p * (a[j] - b[j] * x[j]) - (a[i] - b[i] * x[i])
        if advantage > 0:
            leaving = min(x[i], advantage / (b[i] + p * p * b[j]))
            x[i], x[j] = x[i] - leaving, x[j] + p * leaving
            if flows.size:
                flows[i, j] = leaving
            return


@subroutine
def with_one_survival(system: System, x: Floats, flows: Floats) -> None:
    """Good stations fill until k falls to a level L, and bad ones drain until k rises to p L.

    The unknown is `drop`, the distance of L below the best k, which keeps its digits however few
    individuals there are. Each origin splits its travellers in proportion to the stations' gains.
    """
    a, b, p = system.fertility, system.competition, system.survival
    best, worst = -np.inf, np.inf
    for i in range(len(x)):
        best, worst = max(best, a[i] - b[i] * x[i]), min(worst, a[i] - b[i] * x[i])
    if best <= 0 or p * best <= worst:
        return
    drop = _balancing_drop(system, x, best, best - worst / p)
    gains, gained = system.scratch, 0.0
    for j in range(len(x)):
        gains[j] = _gain_and_loss(system, j, x[j], best, drop)[0]
        gained += gains[j]
    for i in range(len(x) if gained else 0):
        loss = _gain_and_loss(system, i, x[i], best, drop)[1]
        x[i] += gains[i] - loss
        for j in range(len(flows)):
            flows[i, j] = loss * (gains[j] / gained)


@subroutine
def _gain_and_loss(
    system: System, i: int, x: float, best: float, drop: float
) -> tuple[float, float]:
    b, p = system.competition[i], system.survival
    k = system.fertility[i] - b * x
    # Past L = 0 all will die, and p L lies above L: a station must still not both gain and lose.
    if k - best + drop > 0 and k > p * (best - drop):
        return (k - best + drop) / b, 0.0
    return 0.0, min(x, max(0.0, (p * best - k - p * drop) / b))


@subroutine
def _balancing_drop(system: System, x: Floats, best: float, high: float) -> float:
    """Where gains equal the surviving losses: Newton's method on linear pieces, in a bracket."""
    b, p = system.competition, system.survival
    low = drop = 0.0
    for _ in range(200):
        excess = slope = moved = 0.0
        for i in range(len(x)):
            gain, loss = _gain_and_loss(system, i, x[i], best, drop)
            excess, moved = excess + gain - p * loss, moved + gain
            if gain > 0 or system.fertility[i] - b[i] * x[i] == best:
                slope += 1 / b[i]
            elif 0 < loss < x[i]:
                slope += p * p / b[i]
        if abs(excess) <= 1e-15 * moved:
            break
        low, high = (drop, high) if excess < 0 else (low, drop)
        guess = drop - excess / slope
        if guess == drop or high - low <= 4e-16 * high:
            break
        drop = guess if low < guess < high else (low + high) / 2
    return drop


@subroutine
def blindly(system: System, x: Floats, flows: Floats) -> None:
    """The threshold rule, Sadovsky's (6), or a fixed share. Open routes get equal parts."""
    count, routes = len(x), system.routes
    sent, total = system.scratch, 0.0
    for i in range(count):
        exits, sent[i] = count - 1, 0.0
        for j in range(len(routes)):
            exits -= routes[i, j] == 0
        leaving = system.emigration * x[i]
        if system.method == THRESHOLD:
            leaving = max(0.0, x[i] - system.fertility[i] / (2 * system.competition[i]))
        if exits:
            x[i], sent[i] = x[i] - leaving, leaving / exits
            total += sent[i]
    for j in range(count):
        if not routes.size:
            x[j] += system.survival * (total - sent[j])
        for i in range(max(len(routes), len(flows))):
            if i != j and routes.size:
                x[j] += routes[i, j] * sent[i]
            if i != j and flows.size and (not routes.size or routes[i, j] > 0):
                flows[i, j] = sent[i]
