"""What a column's name says about it."""

import functools
import re
from collections.abc import Callable

_DOWNLINK = r"dl|downlink|pdsch|pdcch"
_UPLINK = r"ul|uplink|pusch|pucch|prach|srs|ul(snr|sinr|cqi).*|(snr|sinr|cqi)ul"
_COUNTER = r"(sub)? ?frame|sub f|sfn?|slot|sym(bol)?|tti|step|seq\w*|sample|harq|process|pid"
_PART_OF_BAND = r"(resource )?block( group)?|channel|band|tone|bin|f|freq|frequency"
_USER = r"ue|user|device|node|terminal|module|imsi|imei|supi|vehicle|veh|car|uav|drone|phone|client"
_NUMBERED_USER = re.compile(
    rf"\b(?:{_USER}|c? ?rnti|usr|u|dev|mobile|sta|station) "
    r"(?:id )?(?:0 x(?: [\da-f]+)+|\d+|[a-z])\b"
)
_NUMBERED_OTHERWISE = re.compile(r"ant|antenna|rx|port|cell|layer|cw|codeword|cc|beam|sim|run")
_SUBCHANNEL = r"sb|sc|ch|rb|prb|rbg|sub ?band|sub ?channel|sub ?carrier"
_INDEX = r"id|idx|index|name|no|num|number"
_TIME = re.compile(
    r"t|ts|time|times|timestamp|datetime|date|elapsed|epoch|unix|unixtime|utc|zeit|tiempo|temps"
)
_TIME_DETAIL = re.compile(
    r"stamp|in|of|since|start|local|gmt|iso|gps|sim|simulation|log|sample|system|rel|relative|abs|hh|mm|ss|\d+"
)
_GAP_DETAIL = re.compile(r"times?|t|frame|packets?|pkt|displayed|in")
_SIZE_DETAIL = re.compile(r"packets?|pkts?|frame|payload|ip|udp|tcp|data|sdu|pdu|in|of|num|n|b")
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|μs|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "day": "days?",
}


@functools.lru_cache(maxsize=4096)
def words(name: str) -> list[str]:
    """A name's words and numbers in lower case: "dlSinr_3 (dB)" gives dl, sinr, 3, db."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name.replace("dB", " db "))
    return re.findall(r"\d+|[^\W\d_]+", spaced.lower())


def _all(pattern: str) -> Callable[[str], bool]:
    """A test of whether a name's words, joined by spaces, match a pattern."""
    return lambda name: re.fullmatch(pattern, " ".join(words(name))) is not None


def _any(pattern: str) -> Callable[[str], bool]:
    """A test of whether one word of a name matches a pattern."""
    return lambda name: any(re.fullmatch(pattern, word) for word in words(name))


is_uplink, is_downlink = _any(_UPLINK), _any(_DOWNLINK)
is_direction = _all(r"(\w+ )?dir(ection)?|(is )?((up|down)link|[ud]l|(in|out)bound|incoming|outgoing)")
is_destination = _any(r"dst\w*|dest(ination)?|receiver|to|d(a|addr|port)")
is_source = _any(r"src\w*|source|sender|from|s(a|addr|port)")
# A user's identifier is permanent, while a cell gives out an RNTI anew at each connection.
is_user = _all(rf"(ue )?({_USER})( ?(id|idx|index|name|no))?")
is_rnti = _all(r"(ue )?c? ?rnti( ?(id|idx|index|name))?")
is_cell = _all(r"(serving |phys? )?(cell|pci|enb|gnb|e nb|g nb|bs)( ?(id|idx|index))?")
is_flow = _all(r"(flow|stream)( ?(id|idx|index))?")
_ends_as_identifier = _all(rf".*\b(id|idx|index|name)|({_USER}) ({_INDEX})")
# A plain "rb" may count subchannels. It numbers them only if it tells the rows of one time apart.
is_subchannel = _all(rf"sub ?(band|channel|carrier)|({_SUBCHANNEL}) ?(id|idx|index)")
may_be_subchannel = _all(rf"({_SUBCHANNEL}|{_PART_OF_BAND})( ?({_INDEX}|[kmg]? ?hz))?")
names_subchannel = _all(rf".*\b({_SUBCHANNEL})\b.*")  # as "sinr_rb7" does
# The values of a counter or a measurement repeat even for a single user.
is_counter = _all(rf"(.* )?({_COUNTER})( ?({_INDEX}))?")
is_measurement = _any(
    r"\w*(rsrp|rsrq|rssi|snr|sinr|cqi|mcs|bler|rate|size)\w*|rank|ri|pmi|power|loss|phr|ta|speed|distance"
    r"|lat|latitude|lon|longitude|altitude|throughput|bytes|bits|buffer|delay|modulation|corrupt|error|rv|ndi"
)
# These are 0 while the receiver has no cell.
shows_connection = _all(r"(is |ue |rrc |in )*(attached|connected|registered|sync(ed)?)|(dl |ss )?rs(rp|si).*")
mentions_time = _any(rf"{_TIME.pattern}|\w*(time|clock|stamp)")  # as "rx_time" and "rtt_time" do
_names_snr = _any(r"(dl|wb|sb|ss|rs|csi|avg|mean|lte|nr)*(snr|sinr|snir|cinr)s?(db|lin|linear|dl)?")
_names_cqi = _any(r"(dl|wb|sb|avg|mean|lte|nr|wideband|subband)*cqis?(dl)?")
_is_no_level = _any(
    r"std|stdev|stddev|dev|var|variance|min|max|count|samples|offset|target|threshold|margin|gap|delta|diff"
    r"|err|error|table|age|period|valid|flag|unit|units|type|time|timestamp|neighbou?rs?"
)


def direction(cell: str) -> str | None:
    """The link that a cell names, "uplink" or "downlink", if it says nothing else. "FTP UL" gives None."""
    rest = " ".join(word for word in words(cell) if word not in ("data", "ctrl", "control"))
    return "uplink" if _all(_UPLINK)(rest) else "downlink" if _all(_DOWNLINK)(rest) else None


def quantity(name: str) -> str | None:
    """What a column holds, "snr" or "cqi", in either direction. It is None for any other column."""
    snr, cqi = _names_snr(name), _names_cqi(name)
    return None if snr == cqi or _is_no_level(name) else "snr" if snr else "cqi"


def stated_unit(name: str) -> str | None:
    """The unit that a column's name states outright."""
    for word in words(name):
        if match := re.fullmatch(r"(?:snr|sinr)?(db|lin|linear)", word):
            return "db" if match[1] == "db" else "linear"
    return "cqi" if quantity(name) == "cqi" else None


def is_anonymous(name: str) -> bool:
    """Whether a name, like "value", "rb7" or "ue3", leaves open what was measured."""
    rest, user = user_of(name)
    return _all(rf"(value|db|({_SUBCHANNEL})? ?\d+)( db)?")(rest) or (bool(user) and rest in ("", "db"))


def user_of(name: str) -> tuple[str, str]:
    """A name's other words, and the user that it names: "cqi_rnti70" gives "cqi" and "rnti 70"."""
    text = " ".join(words(name))
    if found := _NUMBERED_USER.search(text):
        return " ".join(f"{text[: found.start()]} {text[found.end() :]}".split()), found[0]
    return text, ""


def numbering(name: str) -> tuple[tuple[str, ...], int] | None:
    """A name's other words and its subchannel number. Numbers of users, antennas or "5G" give None."""
    parts = user_of(name)[0].split()
    positions = [position for position, word in enumerate(parts) if word.isdecimal()]
    if not positions:
        return None
    before, after = parts[: positions[-1]], parts[positions[-1] + 1 :]
    if after[:1] == ["g"] or (before and _NUMBERED_OTHERWISE.fullmatch(before[-1])):
        return None
    return (*before, "#", *after), int(parts[positions[-1]][:18])


def time_unit(name: str) -> str | None:
    """The unit of time that a column's name states."""
    parts = words(name)
    return next((u for u, form in _TIME_UNITS.items() for word in parts if re.fullmatch(form, word)), None)


def is_time(name: str) -> bool:
    """Whether a column says when a row was logged. "rtt_time" and "delay_ms" do not."""
    parts = words(re.sub(r"(?<=\w)\s*[(\[].*", "", name))
    rest = [word for word in parts if not time_unit(word) and not _TIME_DETAIL.fullmatch(word)]
    if not rest:
        return len(parts) == 1 and time_unit(parts[0]) in ("s", "ms", "us", "ns") and parts != ["ns"]
    return "timestamp" in rest or all(_TIME.fullmatch(word) for word in rest)


def is_time_of_user(name: str) -> bool:
    """Whether a column holds one user's times, as "time_ue1" does."""
    rest, user = user_of(name)
    return bool(user) and is_time(rest)


def is_arrival_time(name: str) -> bool:
    """Whether a column of a packet log says when each arrived, as tshark's "frame.time_epoch" does."""
    rest = [word for word in words(name) if word not in ("frame", "packet", "pkt", "arrival", "epoch")]
    return is_time(" ".join(rest)) or (rest == [] and "arrival" in words(name))


def is_gap(name: str) -> bool:
    """Whether a column holds the times between packets, as tshark's "frame.time_delta" does."""
    rest = " ".join(word for word in words(name) if not (time_unit(word) or _GAP_DETAIL.fullmatch(word)))
    return _all(r"gaps?|iat|inter ?(arrival|departure)")(rest) or (rest == "delta" and mentions_time(name))


def is_identifier(name: str) -> bool:
    """Whether a name says that its column tells things apart, as "vehicle_id" does."""
    return any(test(name) for test in (_ends_as_identifier, is_user, is_rnti, is_cell, may_be_subchannel))


def is_size(name: str) -> bool:
    """Whether a column holds packets' sizes. "queue_length" and "header_bytes" do not."""
    parts = [word for word in words(name) if not _SIZE_DETAIL.fullmatch(word)]
    return bool(parts) and all(re.fullmatch(r"sizes?|len(gth)?|(bit|byte|octet)s?", word) for word in parts)


def size_unit(name: str) -> str | None:
    """The unit of size that a column's name states. A capital B means bytes."""
    if _any(r"(k|m|kilo|mega)?bits?")(name):
        return "bits"
    is_bytes = _any(r"(k|m|kilo|mega)?(byte|octet)s?")(name) or re.search(r"(^|[\W_])([kKM]i?)?B($|\W)", name)
    return "bytes" if is_bytes else None


def size_factor(name: str) -> float:
    """What a prefix in a column's unit stands for, as in "size_kB"."""
    found = re.search(r"(?<![a-zA-Z])([kKmM])(i|ilo|ega)?_?[Bb](yte|it|\b|_)", name)
    return (1024.0 if found[2] == "i" else 1000.0) ** (1 + (found[1] in "mM")) if found else 1.0
