"""A campaign's shares, and the choice of a member for one user."""

import hashlib
import math
from collections.abc import Mapping

from ._keys import name_of
from ._types import Json

# No member has this name, and the flag documents use it likewise.
UNSOLD = ""
# Shares that are short of 1 by no more than this leave nothing unsold.
ROUNDING = 1e-9


class Shares:
    """One published plan. `sets` has each set's members and their shares, by name. It makes no request of its own."""

    def __init__(self, published: Json) -> None:
        self.version: int = published["version"]
        self.planned_at: str = published["planned_at"]
        self.period: str | None = published["period"]
        self.sets: Mapping[str, Mapping[str, float]] = published["sets"]

    def __repr__(self) -> str:
        return f"<Shares of {len(self.sets)} sets, version {self.version}>"

    def __getitem__(self, set: object) -> Mapping[str, float]:
        if (name := name_of(set)) not in self.sets:
            raise KeyError(f"the plan has no set {name!r}")
        return self.sets[name]

    def choose(self, set: object, user: object) -> str:
        """The name of the member to show. A user keeps it, and few users move when the shares change.

        The name is empty if the impression is to stay unsold, at the reserve. The key of a set of several columns is a
        tuple. `LookupError` is raised for a set that is unknown, or in which no member has a share.
        """
        name = name_of(set)
        shares = {member: share for member, share in self[name].items() if share > 0}
        if not shares:
            raise LookupError(f"every member of {name!r} is paused, or under the reserve")
        unsold = 1 - sum(shares.values())
        if unsold > ROUNDING:
            shares[UNSOLD] = unsold
        times = [(-math.log(uniform_hash(name, member, str(user))) / share, member) for member, share in shares.items()]
        return min(times)[1]


def uniform_hash(set: str, member: str, user: str) -> float:
    """In (0, 1). docs/how-to/ad-server.md has it with test vectors, so that any ad server can choose alike."""
    digest = hashlib.sha256(f"{set}\0{member}\0{user}".encode()).digest()
    return ((int.from_bytes(digest[:8]) >> 12) + 0.5) / 2**52
