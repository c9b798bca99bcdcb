"""The conditions of one episode: who is present, the load, and the offset on all SNRs."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from rrm_env.names import unknown
from rrm_env.numerics.arrays import Bools, Singles
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import explain
from rrm_env.world.streams import Streams


class Conditions(NamedTuple):
    """An episode's conditions, as `randomize` drew them or `reset(options=...)` fixed them."""

    present: Bools  # (K,)
    load: float  # the factor on all arrival rates
    snr_db: float

    @property
    def gain(self) -> Singles:
        """(K,) the factor on each user's SNRs. An absent user has no signal."""
        gain: Singles = self.present * np.float32(10 ** (self.snr_db / 10))
        return gain

    def as_info(self) -> dict[str, Any]:
        """Return the conditions as entries for the `info` of `reset`."""
        return {"users": int(self.present.sum()), "load": self.load, "snr_db": self.snr_db}


def draw_conditions(scenario: Scenario, ranges: Randomize, streams: Streams) -> Conditions:
    """Draw an episode's conditions. Each has its own random number, so fixing one changes no other."""
    users, load, snr_db, phase = streams.of("randomize").random(4).tolist()
    fewest, most = ranges.users or (scenario.users, scenario.users)
    count = min(fewest + int(users * (most + 1 - fewest)), most)
    # Systematic sampling: evenly spaced users, so that every group keeps its proportion to within one.
    present = np.zeros(scenario.users, bool)
    present[(np.arange(count) * scenario.users + int(phase * scenario.users)) // count] = True
    return Conditions(present, _within(ranges.load or (1, 1), load), _within(ranges.snr_db or (0, 0), snr_db))


def ranges_with(scenario: Scenario, options: Mapping[str, Any] | None) -> Randomize | None:
    """The scenario's `randomize` with the keys of `reset`'s options fixed. Unknown keys get a warning."""
    fixed = {}
    for name, value in (options or {}).items():
        if name not in Randomize.model_fields:
            warnings.warn(f"reset ignores an {unknown('option', name, Randomize.model_fields)}", stacklevel=4)
        elif value is not None:
            fixed[name] = np.asarray(value).tolist()
    if not fixed:
        return scenario.randomize
    try:
        ranges = Randomize(**{**dict(scenario.randomize or ()), **fixed})
    except ValidationError as error:
        raise ValueError(f"reset's option {re.sub(r'[.][01]:', ':', explain(error), count=1)}") from None
    scenario.check_ranges(ranges, "reset's option ")
    return ranges


def _within(ends: tuple[float, float], fraction: float) -> float:
    return float(ends[0] + fraction * (ends[1] - ends[0]))
