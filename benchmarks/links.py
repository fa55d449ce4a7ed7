"""Regular polling against Poisson pull, over an instant link; and a link with loss against one without. Outside asv:

python -m benchmarks.links WORK RTOL WAITS SOURCE@MU ...

WORK is polling, lossy-polling, lossy-push or lossy-pull. WAITS are factors on the usual wait of 2/μ, such as 1,10,100.
"""

import math
import sys

import aoii_sparse as aoii

from .common import LARGE, load, needs, solve_seconds, sources, unit, warm_up

LOSS = 0.1
WORKS = ("polling", "lossy-polling", "lossy-push", "lossy-pull")
CASES = [(entry, 1e-8, 1) for entry in sources(["tandem:capacity=31@5"])]
if LARGE:
    EXACT = "repair:workstations=16@0.1", "polling:stations=10@50", "kanban:tokens=2@2", "tandem:capacity=255@5"
    CASES += [(entry, 1e-8, wait) for entry in EXACT for wait in (1, 100)]
    CASES += [("kanban:tokens=4@2", 1e-4, wait) for wait in (1, 100)]


def problems(work, wait, mu):
    """The policy and the link that are measured, and those that they are compared with."""
    if work == "polling":
        return (aoii.Pull.every(wait), aoii.Link(0)), (aoii.Pull(1 / wait), aoii.Link(0))
    if work == "lossy-polling":
        return (aoii.Pull.every(wait), aoii.Link(0, loss=LOSS)), (aoii.Pull.every(wait), aoii.Link(0))
    chosen = {"lossy-push": aoii.Push(wait, 3), "lossy-pull": aoii.Pull(1 / wait)}[work]
    return (chosen, aoii.Link(mu=mu, loss=LOSS)), (chosen, aoii.Link(mu=mu))


def seconds(work, entry, rtol, wait):
    source, mu = load(entry)
    return [solve_seconds(source, one, None, link=link, rtol=rtol) for one, link in problems(work, 2 * wait / mu, mu)]


def warm_up_polling():
    warm_up()
    for method, rtol in ("uniformization", 1e-8), ("resolvent", 1e-8), ("probing", 1e-3), ("walk", 1e-2):
        aoii.solve(aoii.gallery.kanban(1), aoii.Pull(0.1, math.inf), None, method, rtol, link=aoii.Link(0, loss=LOSS))


class Links:
    timeout = 3600
    params, param_names = (CASES,), ("case",)

    def setup(self, _):
        needs("link")
        if LARGE:  # a short solve is repeated, and the first run loads its kernels
            warm_up_polling()

    @unit("ratio")
    def track_polling(self, case):
        return _ratio("polling", case)

    @unit("ratio")
    def track_loss(self, case):
        """The largest over the policies."""
        return max(_ratio(work, case) for work in WORKS[1:])


def _ratio(work, case):
    measured, compared = seconds(work, *case)
    return measured / compared


if __name__ == "__main__":
    warm_up_polling()
    for entry in sys.argv[4:]:
        for wait in map(float, sys.argv[3].split(",")):
            own, other = seconds(sys.argv[1], entry, float(sys.argv[2]), wait)
            print(f"{entry}, wait × {wait:g}: {own:.3g} s, against {other:.3g} s: {own / other:.2f} ×", flush=True)
