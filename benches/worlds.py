"""The daily loop on simulated clicks, in worlds with everyday trouble that no setting names."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from instances import Floats
from service import Service
from tables import row, table

TESTS, ADS, DAYS, TRAFFIC, PLAYS, DRAWS = 60, 4, 24, 3000, 4, 400
TROUBLES = {
    "calm": (),
    "noisy rows and good or poor days": ("noise",),
    "bots": ("bots",),
    "lost tracking": ("outages",),
    "broken pages": ("breaks",),
    "late sales": ("delay",),
    "all of these": ("noise", "bots", "outages", "breaks", "delay"),
}
# From the impressions and clicks so far, by day, test and ad, to the next day's shares.
Rule = Callable[[Floats, Floats], Floats]


@dataclass
class World:
    """Each array is by day, test and ad."""

    rates: Floats
    # What a click's chance of being logged is multiplied by, and the clicks that nobody made.
    distortion: Floats
    false_clicks: Floats
    delay: list[float]


def world(troubles: tuple[str, ...], seed: int) -> World:
    random, shape = np.random.default_rng(seed), (DAYS, TESTS, ADS)
    rates = np.tile(0.02 * random.lognormal(0, 0.4, (TESTS, 1)) * random.lognormal(0, 0.25, shape[1:]), (DAYS, 1, 1))
    distortion, false_clicks = np.ones(shape), np.zeros(shape)
    if "noise" in troubles:
        rates *= random.lognormal(0, 0.2, (DAYS, TESTS, 1))
        distortion *= random.lognormal(0, 0.15, shape)
    if "bots" in troubles:
        false_clicks += (random.random(shape) < 0.01) * random.integers(30, 300, shape)
    if "outages" in troubles:
        distortion *= (random.random((DAYS, TESTS, 1)) > 0.02) * (random.random(shape) > 0.01)
    if "breaks" in troubles:
        for test in np.flatnonzero(random.random(TESTS) < 0.25):
            start = random.integers(5, DAYS - 6)
            rates[start : start + random.integers(3, DAYS), test, rates[0, test].argmax()] *= 0.1
    return World(rates, distortion, false_clicks, [0.55, 0.2, 0.15, 0.1] if "delay" in troubles else [1.0])


def regret(truth: World, rule: Rule, seed: int) -> float:
    random = np.random.default_rng(seed)
    shown, clicks = np.zeros((2, DAYS + len(truth.delay), TESTS, ADS))
    shares, earned = np.full((TESTS, ADS), 1 / ADS), 0.0
    for day, rates in enumerate(truth.rates):
        if day > 0:
            shares = rule(shown[:day], clicks[:day])
            earned += float((shares * rates).sum())
        served = random.multinomial(TRAFFIC, shares / shares.sum(axis=1, keepdims=True))
        late = random.multinomial(random.binomial(served, rates * truth.distortion[day]), truth.delay)
        clicks[day : day + len(truth.delay)] += np.moveaxis(late, 2, 0)
        clicks[day] += truth.false_clicks[day]
        shown[day] = served + truth.false_clicks[day]
    return 1 - earned / float(truth.rates[1:].max(axis=2).sum())


def thompson(width: float, memory: int) -> Rule:
    """With its sds times `width`, on the counts of so many last days. A width of 0 serves the leaders."""

    def rule(shown: Floats, clicks: Floats) -> Floats:
        won = 1 + clicks[-memory:].sum(axis=0)
        lost = np.maximum(2 + shown[-memory:].sum(axis=0) - won, 1)
        draws = np.random.default_rng(len(shown)).beta(won, lost, (DRAWS, TESTS, ADS))
        winners = (width * draws + (1 - width) * won / (won + lost)).argmax(axis=2)
        shares: Floats = (winners[..., None] == np.arange(ADS)).mean(axis=0)
        return shares

    return rule


RIVALS = {
    f"{name}{span}": thompson(width, memory)
    for name, width in [("Thompson sampling", 1), ("Thompson with half its sds", 0.5), ("the leaders", 0)]
    for span, memory in [("", DAYS), (", last 7 days", 7)]
}


def planned(service: Service) -> Rule:
    def rule(shown: Floats, clicks: Floats) -> Floats:
        rows = (
            f"{d},t{t},t{t}a{a},{shown[d, t, a]:.0f},{clicks[d, t, a]:.0f}\n" for d, t, a in np.ndindex(shown.shape)
        )
        job = service.client.submit_log(
            ("day,test,ad,shown,clicks\n" + "".join(rows)).encode(),
            time="day",
            set="test",
            group="test",
            member="ad",
            impressions="shown",
            clicks="clicks",
            rounds=DAYS - len(shown),
        )
        return np.array(job.wait(progress=False)["shares"])

    return rule


def worlds(service: Service) -> None:
    table("Simulated regret", "World", "varalloc", "Thompson sampling", "The best rival", "Ratio to it")
    for name, troubles in TROUBLES.items():
        lost = {
            title: float(np.mean([regret(world(troubles, seed), rule, seed) for seed in range(PLAYS)]))
            for title, rule in {"varalloc": planned(service), **RIVALS}.items()
        }
        ours, best = lost["varalloc"], min(RIVALS, key=lambda title: lost[title])
        row(
            name,
            f"{ours:.2%}",
            f"{lost['Thompson sampling']:.2%}",
            f"{lost[best]:.2%} ({best})",
            f"{ours / lost[best]:.2f}",
        )
