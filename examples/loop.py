"""The whole loop as a campaign, around a made-up ad server whose clicks are simulated.

Each round it serves from the last shares that it knows, sends that round's counts, and fetches the new shares.

    python examples/loop.py [URL]

Without a URL it starts a service of its own. With one, the API key is read from VARALLOC_KEY.
"""

import contextlib
import csv
import io
import random
import sys
import uuid
from collections import Counter
from collections.abc import Mapping

import varalloc

ROUNDS, USERS = 12, 2000
SETTINGS = varalloc.CampaignSettings(
    time="round",
    set="keyword",
    member="ad",
    impressions="impressions",
    clicks="clicks",
    ends=ROUNDS,
    min_share=0.01,
    burn_in=500,
)
# What the ad server cannot know.
TRUE_RATES = {
    "boots": {"Free returns": 0.030, "Waterproof": 0.042, "Winter sale": 0.022},
    "tents": {"Family size": 0.035, "Pitch in a minute": 0.026, "Last year's model": 0.019},
}
NEW_AD_ROUND, NEW_AD_KEYWORD, NEW_AD, NEW_AD_RATE = 4, "tents", "Storm proof", 0.055


class AdServer:
    def __init__(self) -> None:
        self.rates = {keyword: dict(ads) for keyword, ads in TRUE_RATES.items()}
        # Until there is a plan, it splits evenly.
        self.shares: Mapping[str, Mapping[str, float]] = {
            keyword: dict.fromkeys(ads, 1 / len(ads)) for keyword, ads in self.rates.items()
        }
        self.name, self.unsent, self.luck = f"example-{uuid.uuid4().hex[:8]}", list[list[object]](), random.Random(1)

    def serve(self, number: int) -> None:
        for keyword, shares in self.shares.items():
            print(f"round {number}, {keyword}:", ", ".join(f"{ad} {share:.0%}" for ad, share in shares.items()))
            shown = Counter(self.luck.choices(list(shares), list(shares.values()), k=USERS))
            for ad in shares:
                clicks = sum(self.luck.random() < self.rates[keyword][ad] for _ in range(shown[ad]))
                self.unsent.append([number, keyword, ad, shown[ad], clicks])

    def plan(self, client: varalloc.Client) -> None:
        """Whatever goes wrong, the last shares stay, and the counts go with the next round's."""
        log = io.StringIO()
        csv.writer(log).writerows([["round", "keyword", "ad", "impressions", "clicks"], *self.unsent])
        try:
            campaign = client.campaign(self.name, **SETTINGS).send(log.getvalue().encode(), wait=60)
            self.unsent.clear()
            new = [(keyword, ad) for keyword, ads in self.rates.items() for ad in ads if ad not in self.shares[keyword]]
            if new:
                campaign.declare([{"keyword": keyword, "ad": ad} for keyword, ad in new], wait=60)
            # Another process could do this part, with a key that only reads.
            self.shares = campaign.shares().sets
        except (varalloc.VarallocError, TimeoutError) as error:
            print(f"keeping the last shares: {error}", file=sys.stderr)


def main(url: str | None) -> None:
    server = AdServer()
    service = contextlib.closing(varalloc.Client(url, retry_seconds=1)) if url else varalloc.local()
    with service as client:
        for number in range(1, ROUNDS + 1):
            server.serve(number)
            if number + 1 == NEW_AD_ROUND:
                server.rates[NEW_AD_KEYWORD][NEW_AD] = NEW_AD_RATE
            if number < ROUNDS:
                server.plan(client)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
