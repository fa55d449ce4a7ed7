"""From an answer to the fields of a ``Solution``, in the user's numbering."""

from typing import Any

import numpy as np

from ..engines.contract.answer import Answer
from ..model.chain import Chain, chain_of
from ..model.source import Source
from ..runtime.arrays import Floats
from ..runtime.table import Table

_BY_STATE_MARGIN, _BY_STATE_WORST = 100, 0.01  # a cycle is reported if it is right to this many rtol, and to this


def fields_of(source: Source, chain: Chain, answer: Answer, rtol: float) -> dict[str, Any]:
    """A cycle is reported if its own error is small, even where its weight is too small for that to matter."""
    w, (time, area, samples), errors = answer.agreement, answer.measures, answer.errors
    allowed = min(_BY_STATE_MARGIN * rtol, _BY_STATE_WORST)

    def per_cycle(total: Floats, error: Floats) -> Floats:
        """Cycles start at the rate σ_i while in agreement at i. If the source rests, the only one never ends."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(error <= allowed * total, np.where(total == 0, 0.0, total / chain.exit_rates), np.nan)

    # States that were left out are NaN. So are transient ones, but for their shares, which are 0.
    left_out, transient = chain.size, chain.size + 1
    places = np.full(source.n_states, transient, np.int32)
    if chain.size < chain_of(source).size:
        places[chain_of(source).states] = left_out
    places[chain.states] = np.arange(chain.size, dtype=np.int32)

    def placed(column: Floats, if_transient: float = np.nan) -> Floats:
        return np.append(column, [np.nan, if_transient]).take(places)

    starts = w * chain.exit_rates if chain.size > 1 else w
    return {
        "aoii": answer.aoii,
        "sampling_rate": answer.sampling_rate,
        "freshness": 1.0 if answer.aoii == 0 else float(w.sum()),
        "error_estimate": float(answer.error),
        "agreement": placed(np.where(w >= 0, w, np.nan), 0.0),
        "pi": placed(np.where(w >= 0, starts / starts.sum(), np.nan), 0.0),
        "duration": placed(per_cycle(1 + time, errors.time)),
        "area": placed(per_cycle(area, errors.area)),
        "samples": placed(per_cycle(samples, errors.samples)),
        **_by_value(source, chain, answer),
    }


def _by_value(source: Source, chain: Chain, answer: Answer) -> dict[str, Any]:
    """The results split by the value that the monitor holds, if the source is observed."""
    if (observation := source._observation) is None:
        return {}

    def summed(by_state: Floats) -> Floats:
        return np.asarray(np.bincount(observation.labels[chain.states], by_state, len(observation.values)), float)

    held, aoii, sampling_rate = map(summed, answer.parts())
    shown, agreement = summed(chain.stationary), summed(answer.agreement)
    columns = {"shown": shown, "held": held, "agreement": agreement, "aoii": aoii, "sampling_rate": sampling_rate}
    return {"by_value": Table(value=observation.column, **columns), "_observation": observation}
