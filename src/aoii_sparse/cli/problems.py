"""Lists of policies over lists of links, as ``sweep`` and ``replay`` take them."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from . import ranges
from .links import read_swept_links, read_swept_requests
from .options import blaming, check_no_request, check_orders

if TYPE_CHECKING:
    from ..studies.sweep_columns import PolicyAndLink


def add_swept_policy_arguments(parser: argparse.ArgumentParser, wider: Callable[..., Any] | None = None) -> None:
    """``wider`` may take more forms of values: it gets the usual argument type, and the text."""
    times, rates = (usual if wider is None else partial(wider, usual) for usual in (ranges.times, ranges.rates))
    parser.add_argument("--push", type=times, metavar="VALUES", help="mean thresholds")
    parser.add_argument("-k", type=ranges.orders, metavar="VALUES", help="their Erlang orders (default: 1)")
    parser.add_argument("--pull", type=rates, metavar="VALUES", help="rates of requests")
    parser.add_argument("--pull-k", type=ranges.orders, metavar="VALUES", help="their Erlang orders (default: 1)")
    parser.add_argument("--every", type=times, metavar="VALUES", help="periods of regular polling")


def check_swept_policies(options: argparse.Namespace) -> None:
    check_orders(options)
    if not (options.pull or options.every):
        check_no_request(options, "--push")


def read_problems(options: argparse.Namespace, sources: int = 1) -> "list[PolicyAndLink]":
    """Every policy over every link. The delay of a request applies to pull alone."""
    from ..model.links import altered
    from ..model.policy import Pull, Push, with_order

    links, requests = read_swept_links(options), read_swept_requests(options)
    thresholds, rates, periods = options.push or [], options.pull or [], options.every or []
    push_orders, pull_orders = options.k or [1], options.pull_k or [1]
    each = len(thresholds) * len(push_orders) + (len(rates) * len(pull_orders) + len(periods)) * len(requests)
    if (count := each * len(links) * sources) > ranges.MOST:
        raise ValueError(f"the sweep has {count:,} points; give at most {ranges.MOST:,}")

    pushes = [Push(threshold, k) for k in push_orders for threshold in thresholds]
    poisson = list(map(Pull, rates))
    with blaming("--pull-k"):
        pulls = [with_order(policy, k) for k in pull_orders for policy in poisson]
    with blaming("--every"):
        pulls += map(Pull.every, periods)
    problems: list[PolicyAndLink] = []
    for link in links:
        problems += [(policy, link) for policy in pushes]
        for request in requests:
            asked = altered(link, request=request)
            problems += [(policy, asked) for policy in pulls]
    return problems
