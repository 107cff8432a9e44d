"""The order in which individuals revise their plans under targeted migration.

Several sets of plans can be stable, a few individuals apart, so the order is fixed. Parties of
halving size revise first, which comes close to a stable set in few steps. Then everyone revises
alone until nobody changes. Each stage ends, because each change raises a potential: the map's
Phi for parties, and Phi less a small cost per plan for those who revise alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

from ibm.stations.agents import Individual
from ibm.stations.network import Station

# Only a subclass's own preferences can keep plans changing for this long.
MAX_ROUNDS = 1_000_000
MAX_ROUNDS_ALONE = 10_000


class Planning:
    def __init__(self, stations: Sequence[Station]) -> None:
        self.stations = stations
        self.size = 1
        """Of the parties that are revising."""
        self.planners: list[dict[int, dict[Individual, None]]] = []
        """Who means to go from each origin to each station."""
        for station in stations:
            self.planners.append(defaultdict(dict))
            self.planners[-1][station.coordinate] = dict.fromkeys(station.agents)
            station.expected = float(station.count)

    def settle(self) -> None:
        for power in reversed(range(max(s.count for s in self.stations).bit_length())):
            self.size = 2**power
            self._repeat(self._revise_in_parties, MAX_ROUNDS)
            self._cut_detours()
        self._repeat(self._revise_alone, MAX_ROUNDS_ALONE)

    def _repeat(self, revise: Callable[[dict[Individual, None]], bool], most: int) -> None:
        for _ in range(most):
            changed = False
            for origin, groups in zip(self.stations, self.planners, strict=True):
                for destination in origin.survival:
                    if groups.get(destination):
                        changed |= revise(groups[destination])
            if not changed:
                return
        raise RuntimeError(f"plans were still changing after {most:,} rounds of revision")

    def _revise_in_parties(self, group: dict[Individual, None]) -> bool:
        before = len(group)
        while len(group) >= self.size:
            leader = next(reversed(group))
            if (choice := leader.plan_for_party(self.size)) is leader.plan:
                break
            self._redirect(group, self.size, choice)
        return len(group) < before

    def _revise_alone(self, group: dict[Individual, None]) -> bool:
        before = len(group)
        for individual in list(group):
            if (choice := individual.plan_alone()) is not individual.plan:
                del group[individual]
                self._enrol([individual], choice)
        return len(group) < before

    def _cut_detours(self) -> None:
        """Nobody leaves a station only for another to take its place, who could as well go on."""
        for middle, leaving in enumerate(self.planners):
            for origin, groups in enumerate(self.planners):
                if origin == middle or not (arriving := groups.get(middle)):
                    continue
                first, second = self.stations[origin].survival, self.stations[middle].survival
                for end, onward in sorted(leaving.items()):
                    as_safe = end == origin or first.get(end) == first[middle] == second[end]
                    if end != middle and as_safe and (size := min(len(arriving), len(onward))):
                        self._redirect(arriving, size, self.stations[end])
                        self._redirect(onward, size, self.stations[middle])

    def _redirect(self, group: dict[Individual, None], size: int, choice: Station) -> None:
        self._enrol([group.popitem()[0] for _ in range(size)], choice)

    def _enrol(self, party: list[Individual], choice: Station) -> None:
        """Others judge a party's chances by its routes, whatever its members' own may be."""
        home, given_up = party[0].cell, party[0].plan
        given_up.expected -= len(party) * home.survival[given_up.coordinate]
        choice.expected += len(party) * home.survival[choice.coordinate]
        for individual in party:
            individual.plan = choice
        self.planners[home.coordinate][choice.coordinate].update(dict.fromkeys(party))
