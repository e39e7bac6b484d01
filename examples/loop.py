"""The whole loop, around a made-up ad server whose clicks are simulated.

Each round it serves from its shares, logs its clicks, posts the log under a label, and fetches the newest plan.

    python examples/loop.py [URL]

Without a URL it starts a service of its own. With one, the API key is read from VARALLOC_KEY.
"""

import contextlib
import csv
import io
import random
import sys
from collections import Counter

import varalloc

LABEL, ROUNDS, TRAFFIC, MIN_SHARE = "shop", 12, 2000, 0.01
# What the ad server cannot know.
TRUE_RATES = {
    "boots": {"Free returns": 0.030, "Waterproof": 0.042, "Winter sale": 0.022},
    "tents": {"Free returns": 0.035, "Pitch in a minute": 0.026, "Winter sale": 0.019},
}
NEW_AD_ROUND, NEW_AD_KEYWORD, NEW_AD, NEW_AD_RATE = 4, "tents", "Storm proof", 0.055


class AdServer:
    def __init__(self) -> None:
        self.rates = {keyword: dict(ads) for keyword, ads in TRUE_RATES.items()}
        self.planned: dict[tuple[str, str], float] = {}
        self.log = io.StringIO()
        self.rows, self.luck = csv.writer(self.log), random.Random(1)
        self.rows.writerow(["round", "keyword", "ad", "impressions", "clicks"])

    def shares(self, keyword: str) -> dict[str, float]:
        """An ad that the plan does not know yet starts with an even share, and one that has gone gives its share up."""
        ads = self.rates[keyword]
        weights = {ad: self.planned.get((keyword, ad), 1 / max(len(ads) - 1, 1)) for ad in ads}
        return {ad: weight / sum(weights.values()) for ad, weight in weights.items()}

    def serve(self, number: int) -> None:
        for keyword, rates in self.rates.items():
            shares = self.shares(keyword)
            shown = Counter(self.luck.choices(list(shares), list(shares.values()), k=TRAFFIC))
            for ad, rate in rates.items():
                clicks = sum(self.luck.random() < rate for _ in range(shown[ad]))
                self.rows.writerow([number, keyword, ad, shown[ad], clicks])

    def plan(self, client: varalloc.Client, rounds_left: int) -> None:
        """Whatever goes wrong, the last shares stay."""
        try:
            client.submit_log(
                self.log.getvalue().encode(),
                label=LABEL,
                time="round",
                set="keyword",
                member=["keyword", "ad"],
                impressions="impressions",
                clicks="clicks",
                rounds=rounds_left,
                min_share=MIN_SHARE,
                active=1,
            ).wait(timeout=60, progress=False)
            # Another process could do this part: it needs only the label.
            newest = client.latest(LABEL)
            if newest is not None:
                rows = newest.rows()
                self.planned = {
                    (row["set"], row["name"].removeprefix(f"{row['set']} / ")): row["share"] for row in rows
                }
        except (varalloc.VarallocError, TimeoutError) as error:
            print(f"keeping the last shares: {error}", file=sys.stderr)


def main(url: str | None) -> None:
    server = AdServer()
    service = contextlib.closing(varalloc.Client(url, retry_seconds=1)) if url else varalloc.local()
    with service as client:
        for number in range(1, ROUNDS + 1):
            if number == NEW_AD_ROUND:
                server.rates[NEW_AD_KEYWORD][NEW_AD] = NEW_AD_RATE
            for keyword in server.rates:
                shares = ", ".join(f"{ad} {share:.0%}" for ad, share in server.shares(keyword).items())
                print(f"round {number}, {keyword}: {shares}")
            server.serve(number)
            if number < ROUNDS:
                server.plan(client, ROUNDS - number)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
