"""Policies and links that the core alone takes. Each case is run once. Outside asv:

python -m benchmarks.protocols SOURCE@MU COMBINATION [VARIABLE]
"""

import json
import math
import sys
import time

from scipy import stats

import aoii_sparse as aoii

from .common import LARGE, load, needs, peak_gigabytes, product_seconds, unit

OBSERVED = "kanban:tokens=4@2" if LARGE else "kanban:tokens=1@2"
PLAIN = "grid:rows=44@1" if LARGE else "grid:rows=4@1"  # 1,936 states
STALE = "grid:rows=14@1" if LARGE else "grid:rows=3@1"  # 196


def combination(name, mu):
    """The policy and the link. A name that starts with "stale" has a link that does not abandon."""
    abandon, name = not name.startswith("stale"), name.removeprefix("stale ")
    varying = stats.gamma(2.5, scale=0.4 / mu)
    return {
        "push": (aoii.Push(2 / mu, 3), aoii.Link(mu=mu, loss=0.1, abandon=abandon)),
        "polling": (aoii.Pull.every(2 / mu), aoii.Link(1 / mu, abandon=abandon)),
        "debounce": (aoii.Push(2 / mu, math.inf), aoii.Link(1 / mu, abandon=abandon)),
        "everything": (aoii.Pull(mu / 2, 4), aoii.Link(varying, loss=0.1, abandon=abandon, request=0.5 / mu)),
    }[name]


def measured(entry, name, variable=""):
    """At rtol=1e-6 if it is observed, and else at 1e-8."""
    source, mu = load(entry)
    chosen, link = combination(name, mu)
    aoii.solve(aoii.gallery.kanban(1).observe("parts1"), chosen, method="uniformization", link=link)
    product, began = product_seconds(source), time.perf_counter()
    aoii.solve(source.observe(variable) if variable else source, chosen, rtol=1e-6 if variable else 1e-8, link=link)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "products": seconds / product, "gigabytes": peak_gigabytes(), "states": source.n_states}


class Combinations:
    params, param_names = (("polling", "stale everything"),), ("combination",)
    if LARGE:
        params = (("polling", "everything", "stale push", "stale polling", "stale debounce", "stale everything"),)
    timeout = 3600

    def setup(self, _):
        needs("link")

    @unit("products")
    def track_observed(self, name):
        return measured(OBSERVED, name, "parts1")["products"]

    @unit("products")
    def track_plain(self, name):
        return measured(STALE if name.startswith("stale") else PLAIN, name)["products"]


if __name__ == "__main__":
    print(json.dumps(measured(*sys.argv[1:])))
