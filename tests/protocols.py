"""Policies that are known by their stages alone, and the problems of the reference file ``links.tsv``."""

import csv
import math

import numpy as np
from scipy import stats
from shared import SHARED

import aoii_sparse as aoii
from aoii_sparse.model.links import link_of
from aoii_sparse.model.policy import Policy
from aoii_sparse.model.protocol import Lasts, Next, Stage
from aoii_sparse.model.timers import AgeLimit, Erlang

RESULTS = ("aoii", "sampling_rate", "freshness")


def transmission(link, then, loss=0.0, abandon=True):
    if abandon:
        return Stage(
            lasts=Lasts.WHILE_UNCHANGED, timer=link.timer, on_timer=then, on_change=then, sends=True, loss=loss
        )
    return Stage(lasts=Lasts.ALWAYS, timer=link.timer, on_timer=then, sends=True, loss=loss)


class LossyPush(Policy):
    """Push, over a link that may lose a sample, and may finish sending a stale one."""

    name, parameter, never = "lossy push", "threshold", math.inf

    def __init__(self, threshold, k=1, loss=0.0, abandon=True):
        super().__init__(threshold)
        self.k, self.loss, self.abandon = k, loss, abandon

    def stages(self, values, link):
        return {
            "agree": Stage(lasts=Lasts.WHILE_UNCHANGED, on_change="wait"),
            "wait": Stage(lasts=Lasts.WHILE_WRONG, timer=Erlang(values, self.k), on_timer="send", on_change="agree"),
            "send": transmission(link, Next(right="agree", wrong="send"), self.loss, self.abandon),
        }


class Polling(Policy):
    """Requests after Erlang-k waits, which are regular at k = ∞. Each takes the delay ``request`` to arrive."""

    name, parameter, never = "polling", "rate", 0.0

    def __init__(self, rate, k=math.inf, loss=0.0, abandon=True, request=None):
        super().__init__(rate)
        self.k, self.loss, self.abandon, self.request = k, loss, abandon, request

    def stages(self, values, link):
        with np.errstate(divide="ignore"):
            timer = Erlang(1 / values, self.k)
        send = transmission(link, "wait", self.loss, self.abandon)
        if self.request is None:
            return {"wait": Stage(lasts=Lasts.ALWAYS, timer=timer, on_timer="send"), "send": send}
        ask = Stage(lasts=Lasts.ALWAYS, timer=link_of(None, self.request).timer, on_timer="send")
        return {"wait": Stage(lasts=Lasts.ALWAYS, timer=timer, on_timer="ask"), "ask": ask, "send": send}


class Heartbeat(Policy):
    """Push, which also sends after each ``period`` of agreement. Its AoII is that of push."""

    name, parameter = "heartbeat", "threshold"

    def __init__(self, threshold, period, k=1):
        super().__init__(threshold)
        self.period, self.k = period, k

    def stages(self, values, link):
        quiet = Erlang(self.period, math.inf)
        return {
            "agree": Stage(lasts=Lasts.WHILE_UNCHANGED, timer=quiet, on_timer="beat", on_change="wait"),
            "beat": transmission(link, Next(right="agree", wrong="wait")),
            "wait": Stage(lasts=Lasts.WHILE_WRONG, timer=Erlang(values, self.k), on_timer="send", on_change="agree"),
            "send": transmission(link, Next(right="agree", wrong="send")),
        }


class AgeWatch(Policy):
    """Push at k = ∞, as one stage that outlasts every change and watches AoII."""

    name, parameter, never = "age watch", "threshold", math.inf

    def stages(self, values, link):
        limits = np.repeat(values[:, None], values.size, axis=1)
        np.fill_diagonal(limits, 1.0)  # never reached, as AoII stays 0 there
        watch = Stage(lasts=Lasts.ALWAYS, timer=AgeLimit(limits), on_timer="send")
        return {"watch": watch, "send": transmission(link, "watch")}


def link_rows():
    """Empty without the shared folder."""
    if not SHARED.is_dir():
        return []
    with open(SHARED / "reference" / "links.tsv") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def row_id(row):
    return "-".join(list(row.values())[:9])


def problem_of(row):
    """The source, the policy and the link of a row."""
    source = aoii.gallery.q2() if row["source"] == "q2" else aoii.load(SHARED / "sources" / f"{row['source']}.npz")
    mu, k, states = float(row["mu"]), float(row["k"]), np.arange(source.n_states)
    labels = {"all": states, "mod3": states % 3, "quarters": 4 * states // states.size}[row["observed"]]
    factors = 2.0 ** (np.arange(labels.max() + 1) % 3 - 1) if row["by_value"] == "yes" else 1.0
    policy = aoii.Push(2 / mu * factors, k) if row["policy"] == "push" else aoii.Pull(mu / 2 * factors, k)
    delay, request = _delay(row["delay"], 1 / mu), _delay(row["request"], 0.5 / mu)
    link = aoii.Link(delay, loss=float(row["loss"]), abandon=row["abandon"] == "yes", request=request)
    return source if row["observed"] == "all" else source.observe(labels), policy, link


def expected(row):
    """In the order of ``RESULTS``."""
    return [float(row[name]) for name in RESULTS]


def _delay(name, mean):
    return {
        "none": None,
        "instant": 0.0,
        "exponential": stats.expon(scale=mean),
        "fixed": mean,
        "gamma": stats.gamma(2.5, scale=mean / 2.5),
        "measured": mean * np.array([0.25, 0.25, 0.5, 3]),
    }[name]
