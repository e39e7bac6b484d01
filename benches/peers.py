"""The Python routes to an allocation: NumPy and JAX under L-BFGS, and JAX on Sobol samples."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special, stats

from instances import Floats, Graph, Json, Learning

jax.config.update("jax_enable_x64", True)

ValueAndGradient = Callable[[Floats], tuple[float, Floats]]
LEAST_SD = 1e-9
DENSITY_AT_ZERO = (2 * np.pi) ** -0.5


@dataclass(frozen=True)
class Rule:
    """One Gauss-Legendre rule over the levels within `reach` sds of the set's leaders."""

    nodes: int
    reach: float


FINE, COARSE = Rule(48, 7), Rule(16, 4)


def integrate(xp: Any, cdf: Any, rule: Rule, mean: Any, sd: Any) -> tuple[Any, Any]:
    """The summed expected maxima of equal-sized sets, and their derivatives by each sd."""
    nodes, weights = np.polynomial.legendre.leggauss(rule.nodes)
    low = (mean - rule.reach * sd).max(axis=1, keepdims=True)
    half = ((mean + rule.reach * sd).max(axis=1, keepdims=True) - low) / 2
    z = ((low + half * (1 + nodes))[:, None, :] - mean[:, :, None]) * (1 / sd)[:, :, None]
    below = cdf(z)
    all_below = below.prod(axis=1) * weights
    value = low.sum() + (half[:, 0] * (2 - all_below.sum(axis=1))).sum()
    slopes = xp.einsum("smn,sn->sm", xp.exp(-0.5 * z * z) * z / below, all_below)
    return value, slopes * (DENSITY_AT_ZERO * half / sd)


def numpy_objective(graph: Graph, rule: Rule) -> ValueAndGradient:
    # Blocks that stay in the cache.
    blocks = []
    for group in graph.groups:
        rows = 65_536 // (rule.nodes * group.members.shape[1])
        for first in range(0, len(group.members), rows):
            members, bids = group.members[first : first + rows], group.bids[first : first + rows]
            blocks.append((members, bids, bids * graph.means[members]))
    all_members = np.concatenate([members.ravel() for members, _, _ in blocks])

    def compute(sds: Floats) -> tuple[float, Floats]:
        total, terms = 0.0, []
        for members, bids, mean in blocks:
            value, slopes = integrate(np, special.ndtr, rule, mean, bids * sds[members] + LEAST_SD)
            total += value
            terms.append((slopes * bids).ravel())
        return total, np.asarray(np.bincount(all_members, np.concatenate(terms), len(sds)), np.float64)

    return compute


def jax_cdf(z: Any) -> Any:
    return 0.5 * jax.scipy.special.erfc(z * -(0.5**0.5))


def jax_objective(graph: Graph, rule: Rule) -> ValueAndGradient:
    groups = jax.device_put(
        [(group.members, group.bids, group.bids * graph.means[group.members]) for group in graph.groups]
    )

    def traced(sds: Any, groups: Any) -> tuple[Any, Any]:
        total, gradient = 0.0, jnp.zeros_like(sds)
        for members, bids, mean in groups:
            value, slopes = integrate(jnp, jax_cdf, rule, mean, bids * sds[members] + LEAST_SD)
            total, gradient = total + value, gradient.at[members].add(slopes * bids)
        return total, gradient

    compiled = jax.jit(traced).lower(graph.means, groups).compile()

    def compute(sds: Floats) -> tuple[float, Floats]:
        value, gradient = compiled(sds, groups)
        return float(value), np.asarray(gradient)

    return compute


@dataclass
class Trace:
    """Every point that a peer visited, to be scored later."""

    name: str
    is_whole: bool = False
    started: float = field(default_factory=time.perf_counter)
    seconds: list[float] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)

    def record(self, point: Floats) -> None:
        self.seconds.append(time.perf_counter() - self.started)
        self.points.append(point)

    def allocation(self, step: int) -> Json:
        point = np.asarray(self.points[step], np.float64)
        if self.is_whole:
            # Rounds the running total, so that the counts spend what the point does.
            return {"observations": np.diff(np.floor(np.cumsum(point**2)), prepend=0).astype(int).tolist()}
        if point.ndim == 1:
            return {"variances": (point**2).tolist()}
        return {"variances": ((point**2).sum(axis=1) * (1 + 1e-12)).tolist(), "factor": point.tolist()}


def bought(learning: Learning, roots: Floats) -> tuple[Floats, Floats]:
    """The sds that `roots` squared observations buy, and their derivatives by the roots."""
    known = roots**2 + learning.evidence
    scale = np.sqrt(learning.uncertainties / known)
    return scale * roots, scale * learning.evidence / known


def by_observations(learning: Learning, objective: ValueAndGradient) -> ValueAndGradient:
    """The objective in the roots of the observations, in which the budget is a sphere again."""

    def compute(roots: Floats) -> tuple[float, Floats]:
        sds, slopes = bought(learning, roots)
        value, gradient = objective(sds)
        return value, gradient * slopes

    return compute


def steepest_start(graph: Graph) -> Floats:
    """The best point if each sd gained in proportion to its bids."""
    start = totals = graph.bid_totals()
    if graph.learning:
        for _ in range(50):
            start = start * graph.budget**0.5 / np.linalg.norm(start)
            start = start**0.75 * (totals * bought(graph.learning, start)[1]) ** 0.25
    return start


def lbfgs(name: str, graph: Graph, objective: ValueAndGradient, start: Floats, patience: float) -> Trace:
    """Maximises over directions; the sds are the direction scaled to the budget."""
    trace, radius = Trace(name, graph.learning is not None), graph.budget**0.5

    def negated(direction: Floats) -> tuple[float, Floats]:
        stretch = radius / np.linalg.norm(direction)
        sds = np.abs(direction) * stretch
        trace.record(sds)
        value, gradient = objective(sds)
        return -value, -stretch * np.sign(direction) * (gradient - sds * (gradient @ sds) / radius**2)

    def stop_in_time(_: Floats) -> None:
        if trace.seconds[-1] > patience:
            raise StopIteration

    start = start * radius / np.linalg.norm(start)
    optimize.minimize(negated, start, jac=True, method="L-BFGS-B", callback=stop_in_time, options={"ftol": 1e-10})
    return trace


def jax_sobol(graph: Graph, samples: int, patience: float, rank: int = 8) -> Trace:
    """Steps to the gradient of the sampled value, in single precision, on fresh Sobol points each step."""
    single = [(group.members, group.bids.astype(np.float32)) for group in graph.groups]
    groups, means, radius = jax.device_put(single), graph.means.astype(np.float32), graph.budget**0.5

    def step(factor: Any, normals: Any, groups: Any) -> Any:
        draws = means[:, None] + factor @ normals
        gradient = jnp.zeros_like(factor)
        for members, bids in groups:
            offers = draws[members] * bids[:, :, None]
            wins = (offers == offers.max(axis=1, keepdims=True)).astype(jnp.float32)
            gradient = gradient.at[members].add((wins @ normals.T) * bids[:, :, None])
        return gradient * (radius / jnp.linalg.norm(gradient))

    uniform = stats.qmc.Sobol(rank, seed=0).random(256 * samples).reshape(256, samples, rank)
    tables = special.ndtri(uniform.clip(1e-9, 1 - 1e-9)).transpose(0, 2, 1).astype(np.float32)
    start = np.random.default_rng(0).standard_normal((len(means), rank)) * graph.bid_totals()[:, None]
    factor = (start * radius / np.linalg.norm(start)).astype(np.float32)
    compiled = jax.jit(step).lower(factor, tables[0], groups).compile()
    trace = Trace(f"JAX, {samples} samples")
    for normals in tables:
        factor = np.asarray(compiled(factor, normals, groups))
        trace.record(factor)
        if trace.seconds[-1] > patience:
            break
    return trace


def search(graph: Graph, patience: float) -> list[Trace]:
    """Runs every peer that fits the graph, each for at most `patience` seconds."""
    if graph.correlated:
        return [jax_sobol(graph, samples, patience) for samples in (128, 512)]
    traces = []
    for library, make in (("NumPy", numpy_objective), ("JAX", jax_objective)):
        for rule in (FINE, COARSE):
            objective = make(graph, rule)
            objective = by_observations(graph.learning, objective) if graph.learning else objective
            traces.append(lbfgs(f"{library}, {rule.nodes} nodes", graph, objective, steepest_start(graph), patience))
    return traces
