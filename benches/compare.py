"""Runs varalloc and its Python peers on the same instances, and prints the tables of docs/performance.md."""

import argparse
import bisect
import statistics
import time
from collections.abc import Callable
from functools import cache

import numpy as np

import peers
import plot
from instances import Floats, Json, Shape
from service import Service, serve, time_kernel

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
PATIENCE = 6


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.{1 if seconds < 0.1 else 0}f} ms"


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


def within(service: Service, instance: Json, limit: float, **options: object) -> tuple[float, float]:
    """The median lift and solve time of three solves under a time limit."""
    results = [service.solve(instance, time_limit_seconds=limit, **options) for _ in range(3)]
    middle = sorted(results, key=lambda result: result["objective"])[1]
    return service.lift(instance, middle), statistics.median(result["solve_seconds"] for result in results)


def time_to(service: Service, instance: Json, lift: float, **options: object) -> float:
    """The solve time under the least limit that reaches `lift`, found to 10%."""
    low, high, seconds = 0.0, 0.001, float("inf")
    while high > 1.1 * low and low < PATIENCE:
        limit = high if seconds == float("inf") else (low + high) / 2
        reached, taken = within(service, instance, limit, **options)
        if reached >= lift:
            high, seconds = limit, taken
        else:
            low, high = limit, max(high, 2 * limit if seconds == float("inf") else 0)
        if high < 1e-4:
            break
    return seconds


def race(service: Service, shape: Shape) -> None:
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
    if seconds == float("inf"):
        row(shape.name, f"never; at best {final / best:.1%}", ms(ours), "", "")
    else:
        reached, taken = within(service, instance, seconds / (5 if shape.correlated else 10))
        row(
            shape.name,
            f"{ms(seconds)} ({name})",
            ms(ours),
            f"{seconds / ours:.1f}",
            f"{reached / best:.1%} in {ms(taken)}",
        )
    if shape == Shape(LARGE, skewed=True):
        curves = {"varalloc": [within(service, instance, limit)[::-1] for limit in np.geomspace(0.005, 5, 22)]}
        for peer, trace in enumerate(traces):
            steps = np.unique(np.geomspace(1, len(trace.points), 12).astype(int)) - 1
            curves[trace.name] = [(trace.seconds[step], lift(peer, step)) for step in steps.tolist()]
        plot.lift_against_time(f"{shape.name}, independent", curves, best)


def independent(service: Service) -> None:
    table("Time to 99%, independent", "Instance", "Fastest peer", "varalloc", "Ratio", "Given a tenth")
    for shape in INDEPENDENT:
        race(service, shape)


def correlated(service: Service) -> None:
    table("Time to 99%, correlated", "Instance", "Fastest peer", "varalloc", "Ratio", "Given a fifth")
    for shape in CORRELATED:
        race(service, shape)


def warm(service: Service) -> None:
    table("Time to 99.9% after 1% of the bids move", "Instance", "Cold", "From start", "Ratio")
    for shape in INDEPENDENT[2:]:
        graph = shape.generate()
        start = {"variances": service.solve(graph.to_json())["variances"]}
        moved = graph.with_moved_bids(0.01).to_json()
        best = max(service.lift(moved, service.solve(moved, start=given)) for given in (None, start))
        cold, resumed = (time_to(service, moved, 0.999 * best, start=given) for given in (None, start))
        row(shape.name, ms(cold), ms(resumed), f"{cold / resumed:.1f}")


def threads(service: Service) -> None:
    table("A default solve", "Instance", "One thread", "Two threads", "Ratio", "Gap")
    with serve(threads=1) as alone:
        for shape in (INDEPENDENT[3], INDEPENDENT[6], CORRELATED[1]):
            instance = shape.generate().to_json()
            one, two = (
                min((each.solve(instance) for _ in range(2)), key=lambda r: r["solve_seconds"])
                for each in (alone, service)
            )
            assert one["variances"] == two["variances"]
            times = one["solve_seconds"], two["solve_seconds"]
            name = shape.name + ", correlated" * shape.correlated
            row(name, *map(ms, times), f"{times[0] / times[1]:.2f}", f"{two['gap']:.1%}")


def scale(_: Service) -> None:
    table("A default solve over HTTP, sparse skewed close", "Memberships", "Solve", "Peak memory", "Gap", "Ended")
    for memberships in (100_000, 1_000_000, 10_000_000):
        with serve() as fresh:
            result = fresh.solve(Shape(memberships, skewed=True).generate().to_json())
            figures = ms(result["solve_seconds"]), f"{fresh.peak_mebibytes():,.0f} MiB", f"{result['gap']:.1%}"
            row(f"{memberships:,}", *figures, result["termination"])


def tiny(service: Service) -> None:
    table("Eight variables in one set, bound included", "Means", "Median solve", "Gap")
    for name, means in (
        ("equal", [0.0] * 8),
        ("0 to 0.7", [0.1 * i for i in range(8)]),
        ("six 0, two 1", [0.0] * 6 + [1.0] * 2),
    ):
        results = [service.solve({"means": means}) for _ in range(21)]
        row(name, ms(statistics.median(result["solve_seconds"] for result in results)), f"{results[0]['gap']:.1%}")


def algorithms(service: Service) -> None:
    names = ("auto", "ptas", "greedy", "uniform")
    table("Share of the best lift, and solve time", "Instance", *names)
    instances: dict[str, Json] = {
        "one set, 50 equal means": {"means": [0] * 50},
        "one set, 50 means from 0 to 1": {"means": np.linspace(0, 1, 50).tolist()},
        "one set, 8 equal means, correlated": {"means": [0] * 8, "correlation": "free"},
    }
    for shape in (*INDEPENDENT[:2], INDEPENDENT[4], CORRELATED[0]):
        instances[shape.name + ", correlated" * shape.correlated] = shape.generate().to_json()
    for title, instance in instances.items():
        results = {
            name: service.solve(instance, algorithm=name) for name in names if name != "ptas" or "sets" not in instance
        }
        lifts = {name: service.lift(instance, result) for name, result in results.items()}
        cells = {
            name: f"{lifts[name] / max(lifts.values()):.1%}, {ms(results[name]['solve_seconds'])}" for name in results
        }
        row(title, *(cells.get(name, "refused") for name in names))


def main() -> None:
    sections: list[Callable[[Service], None]] = [
        kernel,
        independent,
        correlated,
        warm,
        threads,
        scale,
        tiny,
        algorithms,
    ]
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    chosen = parser.parse_args().sections or list(by_name)
    if unknown := set(chosen) - set(by_name):
        parser.error(f"there is no section {unknown.pop()}; choose from {', '.join(by_name)}")
    with serve() as service:
        for name in chosen:
            by_name[name](service)


if __name__ == "__main__":
    main()
