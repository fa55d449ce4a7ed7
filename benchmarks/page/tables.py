"""The cases in each table of the page."""

from functools import partial

from . import rows

EXACT = (
    "tandem_31",
    "mapk_2",
    "erlangen_4x1",
    "repair_8",
    "polling_8",
    "kanban_2",
    "repair_16",
    "erlangen_10x4",
    "polling_10",
    "mapk_3",
    "tandem_255",
)
KANBAN = "kanban_4"

TABLES = {
    "machine": [partial(rows.machine)],
    "exact": [partial(rows.exact, name) for name in EXACT],
    "large": [
        *(partial(rows.heavy, name) for name in ("mapk_4", KANBAN, "polling_15", "machines_20", "kanban_5")),
        partial(rows.heavy, "kanban_6", rtol=1e-3, cases="push"),
    ],
    "waits": [partial(rows.waiting, *case) for case in ((KANBAN, 10), (KANBAN, 100), ("mapk_4", 10))],
    "options": [
        *(partial(rows.options, name, 1e-8) for name in ("tandem_31", "repair_8", "polling_8", "kanban_2")),
        partial(rows.options, KANBAN, 1e-4),
    ],
    "polling": [
        *(partial(rows.polling, name, 1e-8) for name in EXACT),
        *(partial(rows.polling, name, 1e-4) for name in ("mapk_4", KANBAN)),
    ],
    "observed": [
        partial(rows.watched, KANBAN, "push"),
        partial(rows.watched, KANBAN, "pull"),
        partial(rows.watched, KANBAN, "pull", wait=100),
        partial(rows.watched, "kanban_5", "push"),
    ],
    "links": [
        *(partial(rows.linked, KANBAN, name, "parts1") for name in ("stale push", "polling", "stale everything")),
        partial(rows.linked, "grid_44", "polling"),
        partial(rows.linked, "grid_14", "stale polling"),
    ],
    "optimiser": [
        *(partial(rows.optimum, name) for name in ("tandem_31", "repair_8", "polling_8", "kanban_2")),
        partial(rows.pairs, "kanban_2", "parts1"),
    ],
    "fleets": [
        *(partial(rows.small_fleet, count, kind) for kind in ("push", "regular polling") for count in (10**4, 10**5)),
        *(partial(rows.large_fleet, kind) for kind in ("push", "regular polling")),
    ],
    "logs": [
        *(partial(rows.timed_log, count, times) for times in ("numbers", "dates") for count in (10**6, 10**7)),
        partial(rows.polled_log, 10**5, 10),
    ],
    "start": [partial(rows.start, command) for command in ("SOLVE", "README")],
    "peers": [
        partial(rows.joint_chain, 5, "default"),
        partial(rows.joint_chain, 11, "tuned"),
        partial(rows.steady_state, KANBAN),
        partial(rows.building, 4),
        partial(rows.reading, 10**7),
        partial(rows.simulating),
        partial(rows.two_workers),
    ],
}
