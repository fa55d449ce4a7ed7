"""A few seconds of every engine and study, on one core, for the history of many commits. See docs/benchmarks.md.

Only public names are used, so these run on every release. A case that an older commit lacks is skipped.
"""

import math

import numpy as np

import aoii_sparse as aoii

from .common import fresh

ONE_CORE = {"workers": 1}  # so that another job on the machine moves the times less


def _cluster():
    return aoii.gallery.repair(workstations=8)


def _thresholds():
    return [aoii.Push(threshold, 3) for threshold in np.linspace(5, 50, 50)]


def _call(function, source, *arguments, **options):
    return lambda: function(fresh(source), *arguments, **options, **ONE_CORE)


CASES = {
    "push, local": lambda: _call(aoii.solve, aoii.gallery.polling(8), aoii.Push(0.04, 3), 50),
    "pull, local": lambda: _call(aoii.solve, aoii.gallery.polling(8), aoii.Pull(25), 50),
    "push, stiff": lambda: _call(aoii.solve, _cluster(), aoii.Push(20, 3), 0.1),
    "pull, stiff": lambda: _call(aoii.solve, _cluster(), aoii.Pull(0.05), 0.1),
    "k=inf": lambda: _call(aoii.solve, aoii.gallery.tandem(31), aoii.Push(0.4, math.inf), 5),
    "sweep": lambda: _call(aoii.sweep, _cluster(), _thresholds(), 0.1),
    "optimize": lambda: _call(aoii.optimize, aoii.gallery.tandem(15), "push", k=3, mu=5, budget=0.7),
    "simulate": lambda: _call(aoii.simulate, aoii.gallery.tandem(15), aoii.Push(0.4, 3), 5, 10**7, seed=0),
    "probing": lambda: _call(aoii.solve, aoii.gallery.kanban(2), aoii.Push(1, 3), 2, "probing", 1e-4),
    "observed": lambda: _call(aoii.solve, aoii.gallery.kanban(2).observe("parts1"), aoii.Push(1, 3), 2),
}


class History:
    params = (list(CASES),)
    param_names = ("case",)
    number, repeat, rounds, warmup_time = 1, (3, 5, 2.0), 1, 0
    timeout = 600

    def setup(self, case):
        try:
            self.work = CASES[case]()
            if not hasattr(self, "is_warm"):
                self.work()
        except (AttributeError, TypeError, ValueError) as error:  # a name, an argument or a method that came later
            raise NotImplementedError(str(error)) from error
        self.is_warm = True

    def time_case(self, _):
        self.work()
