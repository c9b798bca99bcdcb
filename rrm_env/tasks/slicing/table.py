"""The table of a scenario that says how its band is divided between slices."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, field_validator

from rrm_env.scenario.radio import NamedScheduler
from rrm_env.scenario.section import NonNegative, Section, key

SLICE_MODES = ("slices", "split")  # the action modes that divide the band
_MOST_SPLITS = 64  # that are made up where none are listed


def _fraction(share: float) -> float:
    if share > 1:
        raise ValueError(f"must be a fraction of the band from 0 to 1, not {share:g}; for 20%, give 0.2")
    return share


Share = Annotated[NonNegative, AfterValidator(_fraction)]


class Slicing(Section):
    """Network slicing, in which each group is a slice. It is for the action modes 'slices' and 'split'."""

    scheduler: NamedScheduler = key(
        "The scheduler inside each slice, unless the group names its own. It has its default parameters.",
        "pf",
    )
    lend: bool = key(
        "Whether the resources that a slice leaves unused in a frame go to the others, unless its group says "
        "otherwise. It also lends the band that belongs to no slice.",
        False,
    )
    control_delay_frames: int = key(
        "The frames from a decision until its split takes effect.", 0, ge=0, le=10_000
    )
    splits: tuple[tuple[NonNegative, ...], ...] | None = key(
        "The choices of action='split'. Each has a number for every slice, such as its subchannels, and the "
        "band is divided in proportion. None makes up to 64 splits in equal steps.",
        None,
        min_length=1,
        max_length=100_000,
    )

    @field_validator("splits")
    @classmethod
    def _none_is_empty(
        cls, splits: tuple[tuple[float, ...], ...] | None
    ) -> tuple[tuple[float, ...], ...] | None:
        for index, split in enumerate(splits or ()):
            if not any(split):
                raise ValueError(f"split {index} gives nothing to any slice")
        return splits

    def splits_of(self, users: Sequence[int], units: int) -> list[tuple[float, ...]]:
        """The listed splits, or else all that give each slice with `users` at least one of some equal steps.

        The steps are as fine as 64 splits allow, and no finer than the band's `units`, if it has any.
        """
        if self.splits is not None:
            return list(self.splits)
        slices = sum(map(bool, users))
        finest = max(units or _MOST_SPLITS, slices)
        steps = max(
            n
            for n in range(slices, min(finest, slices + _MOST_SPLITS) + 1)
            if math.comb(n - 1, slices - 1) <= _MOST_SPLITS
        )
        cuts = itertools.combinations(range(1, steps), slices - 1)
        sizes = [(high - low for low, high in itertools.pairwise((0, *cut, steps))) for cut in cuts]
        return [tuple(next(size) if count else 0 for count in users) for size in sizes]
