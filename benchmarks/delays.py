"""A fixed delay of 1/μ, against an exponential one. Outside asv:

python -m benchmarks.delays POLICY RTOL SOURCE@MU ...
"""

import sys

import aoii_sparse as aoii

from .common import LARGE, load, needs, policy, solve_seconds, sources, unit, warm_up

PULLED = sources(
    ["tandem:capacity=31@5"], ["repair:workstations=16@0.1", "polling:stations=10@50", "tandem:capacity=255@5"]
)
PUSHED = [("kanban:tokens=1@2", 1e-8)]
if LARGE:
    PUSHED = [("kanban:tokens=2@2", 1e-8), ("repair:workstations=8@0.1", 1e-8), ("kanban:tokens=4@2", 1e-4)]


def seconds(entry, name, rtol=1e-8):
    """With the fixed delay, and with μ."""
    source, mu = load(entry)
    chosen = policy(name, source, mu)
    return solve_seconds(source, chosen, None, delay=1 / mu, rtol=rtol), solve_seconds(source, chosen, mu, rtol=rtol)


def warm_up_delays():
    warm_up()
    for source, rtol in (aoii.gallery.kanban(2), 1e-2), (aoii.gallery.kanban(1), 1e-8):
        aoii.solve(source, aoii.Push(1.0, 3), None, "probing", rtol, delay=0.5)
    aoii.solve(aoii.gallery.tandem(15), aoii.Pull(1.0), delay=0.5)


class FixedDelay:
    timeout = 3600

    def setup(self, _):
        needs("delay", "probing", "kanban")
        warm_up_delays()

    @unit("ratio")
    def track_pull(self, entry):
        fixed, exponential = seconds(entry, "pull")
        return fixed / exponential

    @unit("ratio")
    def track_push(self, case):
        fixed, exponential = seconds(case[0], "push", case[1])
        return fixed / exponential

    track_pull.params, track_push.params = (PULLED,), (PUSHED,)


if __name__ == "__main__":
    warm_up_delays()
    for entry in sys.argv[3:]:
        fixed, exponential = seconds(entry, sys.argv[1], float(sys.argv[2]))
        print(f"{entry}: {fixed:.3g} s, against {exponential:.3g} s: {fixed / exponential:.2f} ×", flush=True)
