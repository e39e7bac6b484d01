"""A calling service: solve, then solve again from that answer when a bid moves.

pip install ./clients/python
python3 examples/caller.py http://127.0.0.1:8080
"""

import json
import sys
from pathlib import Path

import varalloc


def main(url: str) -> None:
    instance = json.loads(Path(__file__).with_name("auction.json").read_text())["instance"]
    with varalloc.Client(url) as client:
        job = client.submit(instance, label="example")
        first = job.wait()
        print(f"first solve: {first['objective']:.2f}, gap {first['gap']:.1%}")

        instance["bids"][0][1] *= 1.1
        second = job.solve_again(instance, time_limit_seconds=1).wait()
        print(f"after a bid rose: {second['objective']:.2f}, gap {second['gap']:.1%}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8080")
