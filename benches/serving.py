"""Serving plans against the same ascent in JAX and against Thompson's shares in NumPy."""

import bisect
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from answers import time_and_gap
from instances import LARGE
from markets import ROUNDS, TESTS, Market
from peers import COARSE, LEAST_SD, Trace, integrate, jax_cdf
from races import time_to
from service import Service
from tables import ms, row, table

MARKETS = Market(LARGE, is_separate=True), Market(LARGE)
PRICE_STEPS, NEWTON_STEPS, SWEEPS, MOST_STEPS, PATIENCE = 14, 3, 3, 60, 20
THOMPSON_DRAWS = 1000


def jax_ascent(market: Market) -> Trace:
    """Maximises under the tangent, again and again. Sets that share members clear at once, so each goes halfway."""
    graph, ahead = market.graph, ROUNDS / 5
    assert graph.learning
    (group,), count = graph.groups, len(graph.means)
    beliefs = [values[group.members] for values in (graph.learning.uncertainties, graph.learning.evidence)]
    given = jax.device_put((group.members, group.bids, group.bids * graph.means[group.members], *beliefs))

    def step(shares: Any, traffic: Any, given: Any) -> Any:
        members, bids, worth, uncertainty, evidence = given
        room, regret = ahead * traffic, worth.max(axis=1, keepdims=True) - worth

        def summed(terms: Any) -> Any:
            return terms if market.is_separate else jnp.zeros(count).at[members].add(terms)[members]

        shown = summed(room * shares)
        sds = bids * jnp.sqrt(uncertainty * shown / (shown + evidence)) + LEAST_SD
        slopes = summed((ROUNDS - ahead) * traffic * bids * integrate(jnp, jax_cdf, COARSE, worth, sds)[1])
        pull = jnp.maximum(slopes, 1e-30) * jnp.sqrt(uncertainty) / (2 * evidence)

        def demand(log_price: Any, elsewhere: Any) -> Any:
            goal = 2 * jnp.log(pull / (regret + jnp.exp(log_price)))
            log_ratio = jnp.minimum(goal, goal / 4)
            for _ in range(NEWTON_STEPS):
                ratio = jnp.exp(log_ratio)
                log_ratio -= (log_ratio + 3 * jnp.log1p(ratio) - goal) / (1 + 3 * ratio / (1 + ratio))
            return jnp.maximum(evidence * jnp.exp(log_ratio) - elsewhere, 0)

        def sweep(_: int, shares: Any) -> Any:
            elsewhere = summed(room * shares) - room * shares

            def halve(number: Any, low: Any) -> Any:
                middle = low + 16 * 0.5**number
                return jnp.where(demand(middle, elsewhere).sum(axis=1, keepdims=True) > room, middle, low)

            wanted = demand(jax.lax.fori_loop(0, PRICE_STEPS, halve, jnp.full_like(room, -28.0)), elsewhere)
            left = jnp.maximum(room - wanted.sum(axis=1, keepdims=True), 0)
            wanted += jax.nn.one_hot(worth.argmax(axis=1), worth.shape[1]) * left
            cleared = wanted / wanted.sum(axis=1, keepdims=True)
            return cleared if market.is_separate else (shares + cleared) / 2

        return jax.lax.fori_loop(0, 1 if market.is_separate else SWEEPS, sweep, shares)

    shares, traffic = np.full(group.bids.shape, 1 / group.bids.shape[1]), market.traffic[:, None]
    compiled = jax.jit(step).lower(shares, traffic, given).compile()
    trace = Trace("JAX")
    while len(trace.points) < MOST_STEPS and sum(trace.seconds[-1:]) < PATIENCE:
        shares = np.asarray(compiled(shares, traffic, given))
        trace.record(shares)
    return trace


def race(service: Service, market: Market) -> None:
    instance, trace = market.for_serving(), jax_ascent(market)
    best, steps = service.lift(instance, service.solve(instance)), range(len(trace.points))

    def gain(step: int) -> float:
        return service.lift(instance, {"shares": trace.points[step]})

    step, ours = bisect.bisect(steps, 0.99 * best, key=gain), time_to(service, instance, 0.99 * best)
    if step in steps:
        row(market.name, ms(trace.seconds[step]), ms(ours), f"{trace.seconds[step] / ours:.1f}")
    else:
        row(market.name, f"never; {gain(steps[-1]) / best:.1%} after {ms(trace.seconds[-1])}", ms(ours), "")


def thompson_seconds(market: Market) -> float:
    graph, started = market.graph, time.perf_counter()
    assert graph.learning
    successes, members = graph.means * graph.learning.evidence, graph.groups[0].members
    rates = np.random.default_rng(0).beta(
        successes, graph.learning.evidence - successes, (THOMPSON_DRAWS, len(successes))
    )
    shares = (rates[:, members].argmax(axis=2)[:, :, None] == np.arange(members.shape[1])).mean(axis=0)
    assert np.allclose(shares.sum(axis=1), 1)
    return time.perf_counter() - started


def serving(service: Service) -> None:
    table("Serving: time to 99% of the gain over the leaders", "Instance", "JAX", "varalloc", "Ratio")
    for market in MARKETS:
        race(service, market)

    table("Serving: the whole default answer", "Instance", "Thompson's shares in NumPy", "varalloc", "Ratio")
    seconds, result = thompson_seconds(TESTS), service.solve(TESTS.for_serving())
    row(TESTS.name, ms(seconds), time_and_gap(result), f"{seconds / result['solve_seconds']:.1f}")
