"""varalloc against its peers: NumPy, JAX and the released build."""

import bisect
import statistics
import time
from functools import cache

import numpy as np

import peers
import plot
from instances import CORRELATED, INDEPENDENT, LARGE, LEARNING, Floats, Json, Shape
from service import Service, released_binary, serve, time_kernel
from tables import ms, row, table

# The seconds after which a peer is stopped, and a search for a time limit given up.
PATIENCE = 4


def median_seconds(objective: peers.ValueAndGradient, sds: Floats) -> float:
    times = []
    for _ in range(7):
        started = time.perf_counter()
        objective(sds)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def kernel(_: Service) -> None:
    table("Nanoseconds per value, one thread", "vector Phi", "vector exp", "libm erfc")
    figures = time_kernel()
    row(*(f"{figures[name]:.2f}" for name in ("phi", "exp", "libm_erfc")))
    table("Value and gradient", "Instance", "NumPy", "JAX", "varalloc", "Ratio", "One thread")
    for shape in INDEPENDENT:
        graph = shape.generate()
        sds = np.full(len(graph.means), (graph.budget / len(graph.means)) ** 0.5)
        ours, times = time_kernel(graph.to_json()), []
        for make in (peers.numpy_objective, peers.jax_objective):
            objective = make(graph, peers.FINE)
            assert abs(objective(sds)[0] / ours["value"] - 1) < 1e-7
            times.append(median_seconds(objective, sds))
        one, two = ours["seconds"]
        row(shape.name, *map(ms, times), ms(two), f"{min(times) / two:.0f}", ms(one))


def lift_of(result: Json) -> float:
    return float(result["objective"] - result.get("leaders_objective", result["baseline"]))


def within(service: Service, instance: Json, limit: float, **options: object) -> Json:
    """The median of three solves under a time limit, with the median of their times."""
    results = [service.solve(instance, time_limit_seconds=limit, **options) for _ in range(3)]
    seconds = statistics.median(result["solve_seconds"] for result in results)
    return {**sorted(results, key=lift_of)[1], "solve_seconds": seconds}


def time_to(service: Service, instance: Json, lift: float, **options: object) -> float:
    """The solve time under the least limit that reaches `lift`, found to 10%."""
    low, high, seconds = 0.0, 1e-7 * sum(map(len, instance["sets"])), float("inf")
    while high > max(1.1 * low, 1e-4) and low < PATIENCE:
        limit = high if seconds == float("inf") else (low + high) / 2
        result = within(service, instance, limit, **options)
        if lift_of(result) + 3 * result["objective_error"] >= lift and service.lift(instance, result) >= lift:
            high, seconds = limit, result["solve_seconds"]
        else:
            low, high = limit, max(high, 2 * limit if seconds == float("inf") else 0)
    return seconds


def race(service: Service, released: Service, shape: Shape) -> float | None:
    """Prints a row, and returns its ratio."""
    graph = shape.generate()
    instance, traces = graph.to_json(), peers.search(graph, PATIENCE)

    @cache
    def lift(peer: int, step: int) -> float:
        return service.lift(instance, traces[peer].allocation(step))

    def arrival(peer: int) -> float:
        steps = range(len(traces[peer].points))
        step = bisect.bisect(steps, 0.99 * best, key=lambda step: lift(peer, step))
        return traces[peer].seconds[step] if step in steps else float("inf")

    final = max(lift(peer, len(trace.points) - 1) for peer, trace in enumerate(traces))
    best = max(final, service.lift(instance, service.solve(instance)))
    seconds, name = min((arrival(peer), trace.name) for peer, trace in enumerate(traces))
    ours = time_to(service, instance, 0.99 * best)
    before = ms(time_to(released, instance, 0.99 * best))
    if shape == Shape(LARGE, skewed=True):
        results = [within(service, instance, limit) for limit in np.geomspace(0.004, 2, 18)]
        curves = {"varalloc": [(result["solve_seconds"], lift_of(result)) for result in results]}
        for peer, trace in enumerate(traces):
            steps = np.unique(np.geomspace(1, len(trace.points), 12).astype(int)) - 1
            curves[trace.name] = [(trace.seconds[step], lift(peer, step)) for step in steps.tolist()]
        plot.lift_against_time(f"{shape.name}, independent", curves, best)
    if seconds == float("inf"):
        row(shape.name, f"never; at best {final / best:.1%}", before, ms(ours), "")
        return None
    row(shape.name, f"{ms(seconds)} ({name})", before, ms(ours), f"{seconds / ours:.1f}")
    return seconds / ours


def races(service: Service, kind: str, shapes: list[Shape]) -> None:
    table(f"Time to 99%, {kind}", "Instance", "Fastest Python peer", "bf5342a", "varalloc", "Ratio to Python")
    with serve(binary=released_binary()) as released:
        ratios = [race(service, released, shape) for shape in shapes]
    row("Geometric mean", "", "", "", f"{statistics.geometric_mean(filter(None, ratios)):.1f}")


def independent(service: Service) -> None:
    races(service, "independent", INDEPENDENT)


def correlated(service: Service) -> None:
    races(service, "correlated", CORRELATED)


def learning(service: Service) -> None:
    races(service, "learning", LEARNING)
