"""Whole default answers, with their gaps, beside the released build's."""

from instances import CORRELATED, INDEPENDENT, LARGE, LEARNING, Json, Shape
from markets import TESTS, Market
from service import Service, released_binary, serve
from tables import ms, row, table


def time_and_gap(result: Json) -> str:
    """For a serving plan, that of the gain."""
    bound, floor = result["upper_bound"], result.get("leaders_objective", result["baseline"])
    return f"{ms(result['solve_seconds'])}, {(bound - result['objective']) / (bound - floor):.1%}"


def proofs(service: Service) -> None:
    table("Serving: the default answer's time and gain gap", "Instance", "bf5342a", "varalloc", "Share of its gain")
    sizes = [(20_000, True), (20_000, False), (LARGE, True), (LARGE, False)]
    with serve(binary=released_binary()) as released:
        for market in (Market(size, is_separate, age) for size, is_separate in sizes for age in (0, 10, 30)):
            instance = market.for_serving()
            before, now = (each.solve(instance) for each in (released, service))
            share = service.lift(instance, now) / service.lift(instance, before)
            row(market.name, time_and_gap(before), time_and_gap(now), f"{share:.2%}")


def simulations(service: Service) -> None:
    def cell(runner: Service, instance: Json) -> str:
        started = runner.processor_seconds()
        ours = runner.solve(instance, simulations=100, time_limit_seconds=300)["simulation"]["rules"][0]
        return f"{runner.processor_seconds() - started:.1f} s, {ours['regret']:.3%} ± {ours['standard_error']:.3%}"

    table("100 futures of 28 rounds: processor time and simulated regret", "Instance", "bf5342a", "varalloc")
    with serve(binary=released_binary()) as released:
        for market in (Market(200, is_separate=True), Market(2000, is_separate=True)):
            row(market.name, *(cell(runner, market.for_serving(28)) for runner in (released, service)))


def whole(service: Service) -> None:
    table("The whole default answer: time and gap", "Instance", "bf5342a", "varalloc", "Share of its lift")
    instances = {market.name: market.for_a_budget() for market in (TESTS, Market(20_000), Market(LARGE))}
    instances |= {shape.name: shape.generate().to_json() for shape in [LEARNING[0], *INDEPENDENT[2:], *CORRELATED]}
    for count in (20, 40):
        far_ahead = {"means": [5] + [0] * (count - 1), "max_variances": [0.5] * count, "budget": 5}
        instances[f"one mean of 5 and {count - 1} of 0, capped, correlated"] = {**far_ahead, "correlation": "free"}
    with serve(binary=released_binary()) as released:
        for name, instance in instances.items():
            before, now = (each.solve(instance) for each in (released, service))
            share = service.lift(instance, now) / service.lift(instance, before)
            row(name, time_and_gap(before), time_and_gap(now), f"{share:.2%}")


def scale(_: Service) -> None:
    def cell(instance: Json, binary: str | None = None) -> str:
        with serve(binary=binary) as fresh:
            return f"{time_and_gap(fresh.solve(instance))}, {fresh.peak_mebibytes():,.0f} MiB"

    table("Over HTTP: time, gap and peak memory", "Instance", "bf5342a", "varalloc")
    for shape in (Shape(1_000_000, skewed=True), Shape(10_000_000, skewed=True)):
        instance = shape.generate().to_json()
        row(shape.name, cell(instance, released_binary()), cell(instance))
    for market in (Market(LARGE), Market(2_000_000), Market(10_000_000)):
        instance = market.for_serving()
        row(f"{market.name}, serving", cell(instance, released_binary()), cell(instance))
