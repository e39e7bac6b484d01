"""Seeded logs of clicks, as the beliefs that a fit would give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instances import Floats, Graph, Group, Json, Learning

SET_SIZE, SETS_PER_MEMBER, ROUNDS = 4, 5, 14
# A Beta prior for rates of 3%, spread by 30% of that.
PRIOR_CLICKS, PRIOR_EVIDENCE = 11, 370
NEW_IMPRESSIONS_PER_MEMBERSHIP = 20


@dataclass(frozen=True)
class Market:
    """Sets of four. Their members are each in about five, or in one if the sets are separate tests."""

    memberships: int
    is_separate: bool = False
    # Rounds of even shares that the log has beside its first impressions.
    later_rounds: int = 0

    @property
    def name(self) -> str:
        age = f", {self.later_rounds} rounds old" if self.later_rounds else ""
        return f"{self.memberships:,} as {'separate tests' if self.is_separate else 'one market'}{age}"

    @cached_property
    def traffic(self) -> Floats:
        draws = np.random.default_rng(1).lognormal(0, 0.7, self.memberships // SET_SIZE)
        return np.ceil((1000 if self.is_separate else 300) * draws)

    @cached_property
    def graph(self) -> Graph:
        random, shape = np.random.default_rng(0), (self.memberships // SET_SIZE, SET_SIZE)
        count = self.memberships // (1 if self.is_separate else SETS_PER_MEMBER)
        rows = np.arange(shape[0])[:, None] if self.is_separate else random.integers(count // SET_SIZE, size=shape)
        members = SET_SIZE * rows + np.arange(SET_SIZE)
        bids = np.ones(shape) if self.is_separate else random.lognormal(0, 0.3, shape).round(2)
        rates, shown = (
            random.beta(PRIOR_CLICKS, PRIOR_EVIDENCE - PRIOR_CLICKS, count),
            random.lognormal(6.4, 0.7, count),
        )
        each_round = np.bincount(members.ravel(), np.repeat(self.traffic / SET_SIZE, SET_SIZE), count)
        batches = [np.ceil(batch).astype(np.int64) for batch in [shown, *[each_round] * self.later_rounds]]
        evidence = PRIOR_EVIDENCE + np.sum(batches, axis=0)
        means = (PRIOR_CLICKS + np.sum([random.binomial(batch, rates) for batch in batches], axis=0)) / evidence
        learning = Learning((means * (1 - means) / (evidence + 1)).round(10), evidence)
        budget = NEW_IMPRESSIONS_PER_MEMBERSHIP * self.memberships
        return Graph(means.round(6), [Group(members, bids)], budget, False, learning)

    def for_a_budget(self) -> Json:
        return {**self.graph.to_json(), "weights": self.traffic.tolist()}

    def for_serving(self, rounds: int = ROUNDS) -> Json:
        instance = {field: value for field, value in self.graph.to_json().items() if field != "budget"}
        return {**instance, "serving": {"traffic": self.traffic.tolist(), "rounds": rounds}}


# As many tests as a large publisher's log of headlines has.
TESTS = Market(3771 * SET_SIZE, is_separate=True)
