"""What the title of a column, or the label of a row, says that it holds."""

import re
from enum import Enum, auto

from ...model.titles import words
from .durations import unit_of


class Role(Enum):
    DELAY = auto()
    TIME = auto()  # a delay, if no other column can be
    SENT = auto()
    RECEIVED = auto()  # a time stamp, or a flag
    COUNT = auto()
    SHARE = auto()  # of 1, or of 100
    BOUND = auto()  # of a bin or a quantile, or a running total; no time and no weight
    LOST = auto()
    ARRIVED = auto()
    STATUS = auto()
    SEQUENCE = auto()  # the packets' numbers, in which a gap is a loss
    UNIT = auto()
    OTHER = auto()  # known to be none of these
    UNKNOWN = auto()


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ROUND_TRIP = _set("rtt rtts roundtrip trip ping response responsetime antwortzeit")
_DELAY = _set(
    "delay delays latency latencies duration durations lag owd elapsed taken transit timedelta rtt rtts roundtrip trip "
    "responsetime latenz verzögerung laufzeit dauer antwortzeit latence délai latencia retardo"
)
_SPREAD = _set("jitter std stdev stddev sd mdev var variance variation deviation limit threshold budget target")
_STATISTIC = _set(
    "mean avg average median min minimum max maximum std stdev stddev sd mdev deviation var variance sum total totals "
    "subtotal count percentile quantile quartile range iqr jitter summary overall mittelwert durchschnitt summe gesamt "
    "anzahl moyenne"
)
_OF_STATISTIC = _DELAY | _set("grand standard dev of all th st nd rd time times value response round sample samples")
_OF_STAMP = _set("time timestamp stamp ts t at date datetime utc epoch unix packet in")
_OF_WEIGHT = _DELAY | _set("of in no relative rel packet sample times total observed ping pings value")
_OF_FLAG = _set("is was has packet packets pkt flag count rate percent pct n num out")

# A title has a role if it has one of the role's words, and otherwise only those that may go with them.
_EXACT = {
    Role.SHARE: (_set("share shares probability prob p pmf proportion fraction percent percentage pct anteil"), None),
    Role.COUNT: (
        _set("count counts cnt n num number frequency frequencies freq weight weights packets pkts samples")
        | _set("occurrences observations hits requests messages probes qty quantity tally anzahl häufigkeit pakete"),
        None,
    ),
    Role.SEQUENCE: (_set("seq seqno seqnum sequence packet pkt"), _set("icmp no nr num number id")),
    Role.SENT: (
        _set("sent send tx start started begin departure departed request transmit transmitted gesendet"),
        _OF_STAMP,
    ),
    Role.RECEIVED: (
        _set("received receive recv rcvd rx end ended finish finished stop arrival arrived delivered delivery")
        | _set("reply ack acked empfangen"),
        _OF_STAMP | _OF_FLAG,
    ),
    Role.LOST: (
        _set(
            "lost loss losses drop drops dropped timeout timeouts timed timedout failed fail error miss missed missing"
        )
        | _set("verloren"),
        _OF_FLAG,
    ),
    Role.ARRIVED: (_set("ok success successful succeeded reachable alive replied answered valid"), _OF_FLAG),
    Role.STATUS: (_set("status result outcome flag code"), _set("http response packet error reply icmp ping")),
    Role.UNIT: (_set("unit units einheit"), _DELAY | _set("time of")),
    Role.TIME: (_set("time times value values t zeit bin bucket center centre mid midpoint"), _set("in measured")),
}
_BOUND = _set("cumulative cum cumul cdf ecdf ccdf percentile quantile density pdf le lower upper left right edge")
_OTHER = _SPREAD | _set(
    "id index idx no nr row unnamed run trial probe sample attempt state name host ip port node size bytes length ttl "
    "hop hops retry retries timestamp stamp ts date datetime epoch day hour rssi snr timeout throughput bandwidth"
)
_PERCENTILE = re.compile(r"(?i)\d++(?:\.\d++)?\s?%|q[13]")


def role(title: str) -> Role:
    """
    >>> [role(title).name for title in ("Response time (ms)", "packets", "packet_no", "hop_count", "sent_at", "%")]
    ['DELAY', 'COUNT', 'SEQUENCE', 'OTHER', 'SENT', 'SHARE']
    """
    found = _words(title)
    unit = title_unit(title)
    if found & _BOUND or (found & {"bin", "bucket"} and found & {"start", "end", "from", "to", "min", "max"}):
        return Role.BOUND
    if "%" in title and found <= _OF_WEIGHT | _EXACT[Role.COUNT][0] | _EXACT[Role.SHARE][0]:
        return Role.SHARE
    if found == {"p"} and re.search(r"\d", title):  # a percentile, or a name
        return Role.UNKNOWN
    if found == {"packet", "number"} or found == {"packet", "num"}:
        return Role.SEQUENCE
    for one, (own, beside) in _EXACT.items():
        allowed = own | (beside or _OF_WEIGHT | _EXACT[Role.COUNT][0])
        if found & own and found <= allowed and not (unit and one is Role.LOST):  # "timeout_ms" is a setting
            return one
    if found & _SPREAD:
        return Role.OTHER
    if found & _DELAY or (found & _ROUND_TRIP and found <= _ROUND_TRIP | {"time", "times", "in"}):
        return Role.DELAY
    if unit and not found:
        return Role.TIME
    return Role.OTHER if found & _OTHER else Role.UNKNOWN


def title_unit(title: str) -> str | None:
    """As in "rtt_ms" or "delay (s)". In "min_rtt" and "d_rtt" the first word is none."""
    parts = words(title)
    candidates = parts[1:] if len(parts) > 1 else parts
    named = [word for word in candidates if word != "min" or word == parts[-1]]
    return next(filter(None, map(unit_of, reversed(named))), None)


def mentions_counts(title: str) -> bool:
    return bool(_words(title) & (_EXACT[Role.COUNT][0] | _EXACT[Role.SHARE][0]))


def is_round_trip(title: str) -> bool:
    return bool(_words(title) & _ROUND_TRIP)


def names_a_statistic(label: str) -> bool:
    """Such as "Mean", "max latency (ms)", "Std Dev: 0.2" or "75%"."""
    found = {word for word in words(label) if word == "min" or not unit_of(word)}
    is_named = bool(found & _STATISTIC) and found <= _STATISTIC | _OF_STATISTIC
    return is_named or _PERCENTILE.fullmatch(label) is not None


def _words(title: str) -> set[str]:
    """Without any unit."""
    unit = title_unit(title)
    return {word for word in words(title) if unit is None or unit_of(word) != unit}
