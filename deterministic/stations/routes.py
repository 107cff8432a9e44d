"""Targeted migration over a matrix of routes, solved exactly by an active-set method.

The flows maximise Phi = sum(a x - b x^2 / 2), taken as flat where k = a - b x is negative. Some
optimum uses routes that form a forest over origins and stations. Within a tree every origin is
indifferent between its routes, so k = L w for weights w that follow from the survivals, and the
level L solves one linear equation. A route is added while it beats its origin's present choice,
and dropped when its flow reaches 0. Phi never falls, and there are finitely many forests. Unlike
moving travellers between pairs of routes, this does not slow down when routes are nearly as good.

Stations are nodes 0 .. n - 1, and origins are nodes n .. 2n - 1. Staying is a route too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deterministic.stations.system import System
from popsemble.arrays import Floats, Integers
from popsemble.compiling import subroutine

_ROUNDING = 1e-13


class Forest(NamedTuple):
    ends: Integers
    """Link e joins the station `ends[2 e]` to the origin `ends[2 e + 1]`."""
    survival: Floats
    flow: Floats
    first: Integers
    following: Integers
    """`first` and `following` list the ends that meet at each node."""
    spare: Integers
    """Unused links, as a stack whose height is kept in its last place."""
    order: Integers
    upward: Integers
    weight: Floats
    """The latest tree that was walked: its nodes from the root on, and their links towards it."""
    change: Floats
    unsettled: Integers
    """Marks a station of each tree that is not yet at its optimum."""


def new_forest(stations: int) -> Forest:
    nodes = 2 * stations
    first, spare, order, upward, unsettled = np.zeros((5, nodes + 1), np.int64)
    ends, following = np.zeros((2, 2 * nodes), np.int64)
    survival, flow, weight, change = np.zeros((4, nodes))
    return Forest(
        ends, survival, flow, first, following, spare, order, upward, weight, change, unsettled
    )


@subroutine
def over_routes(system: System, forest: Forest, x: Floats, flows: Floats) -> None:
    """As the functions in `migration`."""
    a, b, routes, count = system.fertility, system.competition, system.routes, len(x)
    _send_everyone_home(forest, x)
    origin = calm = 0
    for _ in range(1000 * count * count):
        if calm == count:
            break
        origin, calm = (origin + 1) % count, calm + 1
        end = forest.first[count + origin]
        if end < 0:
            continue
        used = forest.ends[end - 1]
        best, prospect = -1, max(0.0, routes[origin, used] * (a[used] - b[used] * x[used]))
        prospect += _ROUNDING * routes[origin, used] * a[used]
        for j in range(count):
            offer = routes[origin, j] * (a[j] - b[j] * x[j] - _ROUNDING * a[j])
            if offer > prospect and not _linked(forest, count + origin, j):
                best, prospect = j, offer
        if best >= 0:
            _open(forest, x, count + origin, best, routes[origin, best])
            _settle(system, forest, x)
            calm = 0
    if calm < count:
        raise ArithmeticError("the flows over the routes did not settle")
    # Summed afresh, so that an emptied station holds exactly nobody.
    for j in range(count):
        x[j], end = 0.0, forest.first[j]
        while end >= 0:
            x[j] += forest.survival[end // 2] * forest.flow[end // 2]
            if flows.size and forest.ends[end + 1] != count + j:
                flows[forest.ends[end + 1] - count, j] = forest.flow[end // 2]
            end = forest.following[end]


@subroutine
def _send_everyone_home(forest: Forest, x: Floats) -> None:
    for node in range(2 * len(x)):
        forest.first[node], forest.spare[node], forest.unsettled[node] = -1, node, 0
    forest.spare[-1] = 2 * len(x)
    for i in range(len(x)):
        if x[i] > 0:
            _link(forest, len(x) + i, i, 1.0, x[i])


@subroutine
def _link(forest: Forest, origin: int, station: int, survival: float, flow: float) -> None:
    forest.spare[-1] -= 1
    link = forest.spare[forest.spare[-1]]
    forest.survival[link], forest.flow[link] = survival, flow
    for end, node in ((2 * link, station), (2 * link + 1, origin)):
        forest.ends[end], forest.following[end] = node, forest.first[node]
        forest.first[node] = end


@subroutine
def _unlink(forest: Forest, link: int) -> None:
    for end in range(2 * link, 2 * link + 2):
        node = forest.ends[end]
        before = forest.first[node]
        if before == end:
            forest.first[node] = forest.following[end]
        else:
            while forest.following[before] != end:
                before = forest.following[before]
            forest.following[before] = forest.following[end]
    forest.spare[forest.spare[-1]] = link
    forest.spare[-1] += 1


@subroutine
def _linked(forest: Forest, origin: int, station: int) -> bool:
    end = forest.first[origin]
    while end >= 0 and forest.ends[end - 1] != station:
        end = forest.following[end]
    return bool(end >= 0)


@subroutine
def _walk(forest: Forest, root: int) -> int:
    """List a station's tree, with each station's k and each origin's p k relative to the root's."""
    forest.order[0], forest.upward[root], forest.weight[root] = root, -1, 1.0
    size = 1
    for place in range(len(forest.order)):
        if place == size:
            break
        node = forest.order[place]
        end = forest.first[node]
        while end >= 0:
            link, child = end // 2, forest.ends[end ^ 1]
            if link != forest.upward[node]:
                p = forest.survival[link]
                forest.weight[child] = forest.weight[node] * (1 / p if end % 2 else p)
                forest.order[size], forest.upward[child] = child, link
                size += 1
            end = forest.following[end]
    return size


@subroutine
def _open(forest: Forest, x: Floats, origin: int, station: int, survival: float) -> None:
    """Add a route. If it closes a loop, send travellers round the loop until it breaks."""
    forest.upward[origin] = -1
    _walk(forest, station)
    forest.unsettled[station], sent = 1, 0.0
    if forest.upward[origin] >= 0:
        # Per traveller sent, a link on the path changes by the ratio of its origin's weight.
        sent, emptied, node = np.inf, -1, origin
        while node != station:
            link = forest.upward[node]
            if node >= len(x):
                room = forest.flow[link] * forest.weight[node] / forest.weight[origin]
                if room < sent:
                    sent, emptied = room, link
            node = forest.ends[2 * link + (node < len(x))]
        node = origin
        while node != station:
            link = forest.upward[node]
            shift = sent * forest.weight[origin] / forest.weight[forest.ends[2 * link + 1]]
            forest.flow[link] = max(0.0, forest.flow[link] + (shift if node < len(x) else -shift))
            node = forest.ends[2 * link + (node < len(x))]
        x[station] += sent * (survival - forest.weight[origin])
        _unlink(forest, emptied)
    _link(forest, origin, station, survival, sent)


@subroutine
def _settle(system: System, forest: Forest, x: Floats) -> None:
    station = 0
    while station < len(x):
        if forest.unsettled[station]:
            station = 0 if _level_tree(system, forest, x, station) else station
        else:
            station += 1


@subroutine
def _level_tree(system: System, forest: Forest, x: Floats, station: int) -> bool:
    """Move a tree's flows towards their optimum. True if one reached 0 first, and split it."""
    a, b, w, change = system.fertility, system.competition, forest.weight, forest.change
    size, root = _walk(forest, station), station
    for node in forest.order[:size]:
        if node < len(x) and w[node] > w[root]:
            root = node
    # Rounding errors gather at the root, and are least harmful at the best station.
    _walk(forest, root)
    level = softness = 0.0
    for j in forest.order[:size]:
        change[j] = 0.0
        if j < len(x):
            level += w[j] * (a[j] - b[j] * x[j]) / b[j]
            softness += w[j] * w[j] / b[j]
            forest.unsettled[j] = 0
    level /= softness
    # From the leaves up, `change` becomes the change of flow on each node's upward link.
    step, emptied = 1.0, -1
    for place in range(size - 1, 0, -1):
        node = forest.order[place]
        link = forest.upward[node]
        if node < len(x):
            wanted = (a[node] - b[node] * x[node] - level * w[node]) / b[node]
            change[node] = (wanted - change[node]) / forest.survival[link]
            change[forest.ends[2 * link + 1]] -= change[node]
        else:
            change[forest.ends[2 * link]] += forest.survival[link] * change[node]
        if forest.flow[link] + step * change[node] < 0:
            step, emptied = -forest.flow[link] / change[node], link
    for node in forest.order[1:size]:
        link = forest.upward[node]
        forest.flow[link] = max(0.0, forest.flow[link] + step * change[node])
        x[forest.ends[2 * link]] += forest.survival[link] * step * change[node]
    if emptied >= 0:
        freed, origin = forest.ends[2 * emptied], forest.ends[2 * emptied + 1]
        _unlink(forest, emptied)
        forest.unsettled[freed] = 1
        if forest.first[origin] >= 0:
            forest.unsettled[forest.ends[forest.first[origin] - 1]] = 1
    return emptied >= 0
