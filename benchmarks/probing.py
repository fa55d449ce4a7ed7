"""Heavily connected sources at a loose tolerance, in sparse products, and beside what a user would run instead.

``large.py`` measures each case.
"""

import numpy as np
from scipy import sparse

from .common import best_seconds, has, load, needs, policy, run_apart, sources, unit
from .large import KANBAN, simulation_seconds

SOURCES = sources([KANBAN], ["kanban:tokens=5@2", "polling:stations=15@50", "machines:count=20@4"])
VARIANTS = {"k=1000": "push", "k=inf": "push", "per state": "push", "pull per state": "pull", "sweep": "push"}
SWEEP = "sweep:0.25:2:3"  # thresholds of 0.5 to 4 mean times of a transmission
NEEDED = ("probing", "kanban", "machines")


def steady_state_seconds(entry):
    """Storm's steady state of the source alone, with the tuned settings. Building its matrix is not timed."""
    import stormpy

    from .storm import environment, storm_model

    generator = load(entry)[0].generator
    model = storm_model(generator - sparse.diags_array(generator.diagonal()), {"init": [0]})
    return best_seconds(
        stormpy.analysis.compute_steady_state_distribution, model, rounds=1, environment=environment(tuned=True)
    )


class Large:
    timeout = 7200

    def setup_cache(self):
        if not has(*NEEDED):
            return None
        cases = [(entry, name) for entry in SOURCES for name in ("push", "pull")]
        cases += [(KANBAN, name) for name in VARIANTS]
        return {(entry, name): run_apart("large", entry, SWEEP if name == "sweep" else name) for entry, name in cases}

    def setup(self, *_):
        needs(*NEEDED)

    @unit("products")
    def track_time(self, measured, entry, name):
        return measured[entry, name]["products"]

    @unit("GB")
    def track_peak_memory(self, measured, entry, name):
        return measured[entry, name]["gigabytes"]

    @unit("ratio")
    def track_share_of_simulation(self, measured, entry, name):
        source, mu = load(entry)
        return measured[entry, name]["seconds"] / simulation_seconds(source, policy(name, source, mu), mu)

    for benchmark in (track_time, track_peak_memory, track_share_of_simulation):
        benchmark.params, benchmark.param_names = (SOURCES, ("push", "pull")), ("source", "policy")
    del benchmark

    @unit("ratio")
    def track_over_the_plain_policy(self, measured, name):
        return measured[KANBAN, name]["seconds"] / measured[KANBAN, VARIANTS[name]]["seconds"]

    track_over_the_plain_policy.params = (tuple(VARIANTS),)

    @unit("ratio")
    def track_over_storms_steady_state(self, measured):
        try:
            return measured[KANBAN, "push"]["seconds"] / steady_state_seconds(KANBAN)
        except ImportError:
            return np.nan
