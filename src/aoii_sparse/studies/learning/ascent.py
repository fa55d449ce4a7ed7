"""The maximum of a log-likelihood over rates that cannot be negative.

Far from it, each step is one of Fisher's scoring. Near it, BFGS corrects the information towards the true curvature,
which differs where the model is wrong or a rate is hardly identified.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError

_MOST_STEPS = 1000
_MOST_HALVINGS = 40  # of one step
_ENOUGH = 1e-4  # of the rise that the slope promises, for a step to be taken
_ROUNDING = 1e-13  # of the log-likelihood
_LEAST_BEND = 0.2  # of the curvature along a step, after an update (Powell's damping)
_DRIFT, _NOISE = 0.5, 2.0  # the share of a rate, and the standard errors besides, that outdate the information
_RIDGE = 1e-12  # on a unit diagonal, against rounding


def ascend(
    objective: Callable[[Floats], tuple[float, Floats]],
    information: Callable[[Floats], Floats],
    rates: Floats,
    curvature: Floats,
    tolerance: float,
) -> tuple[float, Floats]:
    """The value and the rates at which the next step promises a rise below ``tolerance``.

    ``curvature`` is the information at the ``rates`` that it starts from.
    """
    (value, gradient), anchor = objective(rates), rates
    for _ in range(_MOST_STEPS):
        try:
            step = _best_step(rates, gradient, curvature)
        except LinAlgError:  # the updates' rounding has added up
            curvature = information(rates)
            step = _best_step(rates, gradient, curvature)
        if gradient @ step <= tolerance + _ROUNDING * abs(value):
            return value, rates
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = objective(rates + step)
            if new_value - value >= _ENOUGH * (gradient @ step):
                break
            step /= 2
        else:
            break
        has_leapt = new_value - value > rates.size  # noise alone puts the truth half as far below the maximum
        has_drifted = (abs(rates + step - anchor) > _DRIFT * anchor + _NOISE / np.sqrt(curvature.diagonal())).any()
        if has_leapt or has_drifted:
            anchor, curvature = rates + step, information(rates + step)
        else:
            curvature = _updated(curvature, step, gradient - new_gradient)
        rates, value, gradient = rates + step, new_value, new_gradient
    raise AccuracyError(
        "the fit to the readings did not converge, as happens when they are too far apart to tell the rates; "
        "limit the transitions with allowed=, or merge states"
    )


def _best_step(rates: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The maximum of the quadratic model, among the steps that leave no rate negative."""
    scale = np.sqrt(curvature.diagonal())
    root = cholesky(curvature / np.outer(scale, scale) + _RIDGE * np.eye(rates.size))
    aim = root @ (scale * rates) + solve_triangular(root, gradient / scale, trans="T")
    return nnls(root, aim, maxiter=30 * rates.size)[0] / scale - rates


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS, from the ``fall`` of the gradient over a step."""
    expected = curvature @ step
    bend, found = step @ expected, step @ fall
    if found < _LEAST_BEND * bend:
        fall = expected + (1 - _LEAST_BEND) * bend / (bend - found) * (fall - expected)
    return curvature - np.outer(expected, expected) / bend + np.outer(fall, fall) / (step @ fall)
