"""Runs varalloc and its peers on the same instances, and prints the tables of docs/performance.md."""

import argparse
import warnings

import varalloc

from answers import proofs, scale, simulations, whole
from campaigns import campaigns
from logs import daily, logs
from races import correlated, independent, kernel, learning
from service import serve
from serving import serving
from solves import algorithms, curve, limits, threads, tiny, warm
from worlds import worlds


def main() -> None:
    sections = [worlds, proofs, serving, simulations, daily, campaigns, kernel, independent, learning, correlated]
    sections += [whole, scale, warm, curve, limits, threads, tiny, algorithms, logs]
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    chosen = parser.parse_args().sections or list(by_name)
    if unknown := set(chosen) - set(by_name):
        parser.error(f"there is no section {unknown.pop()}; choose from {', '.join(by_name)}")
    warnings.simplefilter("ignore", varalloc.VarallocWarning)
    with serve() as service:
        for name in chosen:
            by_name[name](service)


if __name__ == "__main__":
    main()
