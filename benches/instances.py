"""Seeded auction graphs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Json = dict[str, Any]


@dataclass(frozen=True)
class Group:
    """The sets of one size, a row each."""

    members: NDArray[np.int64]
    bids: Floats


@dataclass(frozen=True)
class Learning:
    uncertainties: Floats
    evidence: Floats


@dataclass(frozen=True)
class Graph:
    means: Floats
    groups: list[Group]
    budget: float
    correlated: bool
    learning: Learning | None = None

    def to_json(self) -> Json:
        priors = {name: values.tolist() for name, values in vars(self.learning).items()} if self.learning else None
        return {
            **({"learning": priors} if priors else {}),
            "means": self.means.tolist(),
            "sets": [row for group in self.groups for row in group.members.tolist()],
            "bids": [row for group in self.groups for row in group.bids.tolist()],
            "budget": self.budget,
            "correlation": "free" if self.correlated else "independent",
        }

    def bid_totals(self) -> Floats:
        totals = np.zeros(len(self.means))
        for group in self.groups:
            totals += np.bincount(group.members.ravel(), group.bids.ravel(), len(totals))
        return totals

    def with_moved_bids(self, share: float) -> "Graph":
        """Moves `share` of the bids, by about 20% each."""
        random = np.random.default_rng(1)
        groups = []
        for group in self.groups:
            moves = np.where(random.random(group.bids.shape) < share, random.lognormal(0, 0.2, group.bids.shape), 1)
            groups.append(Group(group.members, (group.bids * moves).round(3)))
        return replace(self, groups=groups)


@dataclass(frozen=True)
class Shape:
    memberships: int
    dense: bool = False
    skewed: bool = False
    distant: bool = False
    correlated: bool = False
    learning: bool = False

    @property
    def name(self) -> str:
        density, popularity = "dense" if self.dense else "sparse", "skewed" if self.skewed else "even"
        kind = ", correlated" * self.correlated + ", learning" * self.learning
        return f"{self.memberships:,} {density} {popularity} {'distant' if self.distant else 'close'}{kind}"

    def generate(self) -> Graph:
        """Sparse: sets of 2 to 6, and 5 sets a variable. Dense: sets of 12 to 20, and 50 sets a variable.

        The even split gives each variable an sd of 0.1. Means spread by 0.05 when close and by 0.3 when distant.
        Skewed popularity falls with the square root of the rank. With learning, the even split buys a typical
        variable a third of its evidence, and so the same sd.
        """
        random = np.random.default_rng(0)
        sizes = [12, 16, 20] if self.dense else [2, 3, 4, 5, 6]
        count = self.memberships // (50 if self.dense else 5)
        groups = []
        for size in sizes:
            shape = (self.memberships // sum(sizes), size)
            drawn = np.sort(random.random(shape) ** (2 if self.skewed else 1), axis=1)
            members = (drawn * (count - size)).astype(np.int64) + np.arange(size)
            groups.append(Group(members, random.lognormal(0, 0.1, shape).round(3)))
        means = (1 + (0.3 if self.distant else 0.05) * random.standard_normal(count)).round(4)
        if self.learning:
            priors = random.lognormal(np.log(0.04), 0.3, count).round(5), random.lognormal(8, 0.7, count).round()
            return Graph(means, groups, 1000.0 * count, False, Learning(*priors))
        return Graph(means, groups, 0.01 * count, self.correlated)


SMALL, LARGE = 2_000, 200_000
INDEPENDENT = [
    Shape(SMALL, skewed=True),
    Shape(SMALL, dense=True, distant=True),
    Shape(LARGE),
    Shape(LARGE, skewed=True),
    Shape(LARGE, skewed=True, distant=True),
    Shape(LARGE, dense=True, skewed=True),
    Shape(LARGE, dense=True, distant=True),
]
CORRELATED = [
    Shape(SMALL, skewed=True, correlated=True),
    Shape(LARGE, skewed=True, correlated=True),
    Shape(LARGE, distant=True, correlated=True),
    Shape(LARGE, dense=True, skewed=True, correlated=True),
]
LEARNING = [replace(shape, learning=True) for shape in INDEPENDENT[2:]]
