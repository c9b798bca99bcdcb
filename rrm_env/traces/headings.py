"""What a column's name says about it."""

import functools
import re

_SNR = re.compile(r"(dl|wb|sb|ss|rs|csi|avg|mean|lte|nr)*(snr|sinr|snir|cinr)s?(db|lin|linear|dl)?")
_CQI = re.compile(r"(dl|wb|sb|avg|mean|lte|nr|wideband|subband)*cqis?(dl)?")
_DOWNLINK = re.compile(r"dl|downlink|pdsch|pdcch")
_UPLINK = re.compile(r"ul|uplink|pusch|pucch|prach|srs|ul(snr|sinr|cqi).*|(snr|sinr|cqi)ul")
_NOT_A_LEVEL = re.compile(
    r"std|stdev|stddev|dev|var|variance|min|max|count|samples|offset|target|threshold|margin|gap|delta|diff"
    r"|err|error|table|age|period|valid|flag|unit|units|type|time|timestamp|neighbou?rs?"
)
_USER = r"ue|user|device|node|terminal|module|imsi|imei|supi|vehicle|veh|car|uav|drone|phone|client"
_NUMBERED_USER = re.compile(
    rf"\b(?:{_USER}|c? ?rnti|usr|u|dev|mobile|sta|station) "
    r"(?:id )?(?:0 x(?: [\da-f]+)+|\d+|[a-z])\b"
)
_NUMBERED_OTHERWISE = re.compile(r"ant|antenna|rx|port|cell|layer|cw|codeword|cc|beam|sim|run")
_SUBCHANNEL = r"sb|sc|ch|rb|prb|rbg|sub ?band|sub ?channel|sub ?carrier"
_INDEX = r"id|idx|index|name|no|num|number"
_COUNTER = re.compile(r"(sub)? ?frame|sub f|sfn?|slot|sym(bol)?|tti|step|seq\w*|sample|harq|process|pid")
_MEASUREMENT = re.compile(
    r"\w*(rsrp|rsrq|rssi|snr|sinr|cqi|mcs|bler|rate|size)\w*|rank|ri|pmi|power|loss|phr|ta|speed|distance"
    r"|lat|latitude|lon|longitude|altitude|throughput|bytes|bits|buffer|delay|modulation|corrupt|error|rv|ndi"
)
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


def _has(name: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words(name))


def is_uplink(name: str) -> bool:
    """Whether a column is about the uplink."""
    return _has(name, _UPLINK)


def is_downlink(name: str) -> bool:
    """Whether a name says that it is about the downlink."""
    return _has(name, _DOWNLINK)


def direction(cell: str) -> str | None:
    """The link that a cell names, "uplink" or "downlink", if it says nothing else. "FTP UL" gives None."""
    rest = " ".join(word for word in words(cell) if word not in ("data", "ctrl", "control"))
    return "uplink" if _UPLINK.fullmatch(rest) else "downlink" if _DOWNLINK.fullmatch(rest) else None


def quantity(name: str) -> str | None:
    """What a column holds, "snr" or "cqi", in either direction. It is None for any other column."""
    snr, cqi = _has(name, _SNR), _has(name, _CQI)
    if snr == cqi or _has(name, _NOT_A_LEVEL):
        return None
    return "snr" if snr else "cqi"


def stated_unit(name: str) -> str | None:
    """The unit that a column's name states outright."""
    for word in words(name):
        if match := re.fullmatch(r"(?:snr|sinr)?(db|lin|linear)", word):
            return "db" if match[1] == "db" else "linear"
    return "cqi" if quantity(name) == "cqi" else None


def is_anonymous(name: str) -> bool:
    """Whether a name, like "value", "rb7" or "ue3", leaves open what was measured."""
    rest, user = user_of(name)
    return _is(rest, rf"(value|db|({_SUBCHANNEL})? ?\d+)( db)?") or (bool(user) and rest in ("", "db"))


def _is(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, " ".join(words(name))) is not None


def user_of(name: str) -> tuple[str, str]:
    """A name's other words, and the user that it names: "cqi_rnti70" gives "cqi" and "rnti 70"."""
    text = " ".join(words(name))
    if found := _NUMBERED_USER.search(text):
        return " ".join(f"{text[: found.start()]} {text[found.end() :]}".split()), found[0]
    return text, ""


def names_subchannel(name: str) -> bool:
    """Whether a numbered name, like "sinr_rb7", says that its number is a subchannel's."""
    return re.search(rf"\b({_SUBCHANNEL})\b", " ".join(words(name))) is not None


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
    return _is(rest, r"delta|gaps?|iat|dt|diff|interval|inter ?(arrival|departure)?")


def mentions_time(name: str) -> bool:
    """Whether a column is about some time, as "rx_time" and "rtt_time" are."""
    return any(_TIME.fullmatch(word) or word.endswith(("time", "clock", "stamp")) for word in words(name))


def is_direction(name: str) -> bool:
    """Whether a column says which way each row's data went."""
    return _is(name, r"(\w+ )?dir(ection)?|(is )?((up|down)link|[ud]l|(in|out)bound|incoming|outgoing)")


def endpoint(name: str) -> tuple[str, str]:
    """Whether a column names a "source", a "destination" or neither (""), and the rest of its name."""
    found = re.fullmatch(
        r"(.*)\b(?:(src|source|sender|from)|dst|destination|dest|receiver|to\b)(.*)", " ".join(words(name))
    )
    return ("source" if found[2] else "destination", found[1] + found[3]) if found else ("", name)


def is_user(name: str) -> bool:
    """Whether a column holds permanent identifiers of users, unlike RNTIs."""
    return _is(name, rf"(ue )?({_USER})( ?(id|idx|index|name|no))?")


def is_rnti(name: str) -> bool:
    """Whether a column holds RNTIs, which a cell gives out anew at each connection."""
    return _is(name, r"(ue )?c? ?rnti( ?(id|idx|index|name))?")


def is_cell(name: str) -> bool:
    """Whether a column names cells."""
    return _is(name, r"(serving |phys? )?(cell|pci|enb|gnb|e nb|g nb|bs)( ?(id|idx|index))?")


def is_subchannel(name: str) -> bool:
    """Whether a column surely numbers subchannels. A plain "rb" may count them instead."""
    return _is(name, rf"sub ?(band|channel|carrier)|({_SUBCHANNEL}) ?(id|idx|index)")


def may_be_subchannel(name: str) -> bool:
    """Whether a column holds subchannels, if it tells the rows of one time apart."""
    kinds = rf"{_SUBCHANNEL}|(resource )?block( group)?|channel|band|tone|bin|f|freq|frequency"
    return _is(name, rf"({kinds})( ?({_INDEX}|[kmg]? ?hz))?")


def is_identifier(name: str) -> bool:
    """Whether a name says that its column tells things apart, as "vehicle_id" does."""
    ends_so = _is(name, rf".*\b(id|idx|index|name)|({_USER}) ({_INDEX})")
    return ends_so or is_user(name) or is_rnti(name) or is_cell(name) or may_be_subchannel(name)


def is_counter(name: str) -> bool:
    """Whether a column counts frames, slots or transmissions. Such values repeat for a single user."""
    return _is(name, rf"(.* )?({_COUNTER.pattern})( ?({_INDEX}))?")


def is_measurement(name: str) -> bool:
    """Whether a column holds something that is measured or chosen anew in each row."""
    return _has(name, _MEASUREMENT)


def shows_connection(name: str) -> bool:
    """Whether a column is 0 while the receiver has no cell: a flag, or a received power that starts at 0."""
    return _is(
        name, r"(is |ue |rrc |in )*(attached|connected|registered|sync|synced)|(dl |ss )?(rsrp|rssi).*"
    )


def is_flow(name: str) -> bool:
    """Whether a column of a packet log tells a user's flows apart."""
    return _is(name, r"(flow|stream)( ?(id|idx|index))?")


def is_size(name: str) -> bool:
    """Whether a column holds packets' sizes. "queue_length" and "header_bytes" do not."""
    parts = [word for word in words(name) if not _SIZE_DETAIL.fullmatch(word)]
    return bool(parts) and all(
        word in ("size", "sizes", "len", "length") or size_unit(word) for word in parts
    )


def size_unit(name: str) -> str | None:
    """The unit of size that a column's name states. A capital B means bytes."""
    parts = set(words(name))
    if parts & {"bit", "bits"}:
        return "bits"
    if parts & {"byte", "bytes", "octet", "octets"} or re.search(r"(^|[\W_])B($|\W)", name):
        return "bytes"
    return None
