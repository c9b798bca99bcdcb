"""A scheduler's decision in physical terms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.layout import Layout
from rrm_env.numerics.arrays import Bools, Floats, Ints
from rrm_env.scenario.scenario import Scenario


class Decision:
    """The base of all that `env.step` takes besides a plain action.

    Its methods are for the package. Their names start with an underscore, as users see its subclasses.
    """

    _needs = "another action mode"  # what a scenario must have to take it

    def _of_first_cell(self) -> "Decision":
        """The same decision without its cell axis."""
        raise NotImplementedError

    @classmethod
    def _stacked(cls, decisions: Sequence[Any], layout: Layout, scenario: Scenario) -> "Decision":
        """The decisions of single environments, each of that `layout`, as one for their batch."""
        raise NotImplementedError


class Owners(NamedTuple):
    """The short form of an allocation of whole subchannels."""

    owner: Ints
    watts: Floats | None
    users: int


class Allocation(Decision):
    """Who holds each subchannel, for how long, and at what power.

    `share[k, n]` is the part of the frame in which user k holds subchannel n, and `power[k, n]` the watts
    sent meanwhile. Both are (K, N), or (cells, K, N) for a vector environment. `power=None` means equal
    power. `env.step` takes an allocation in every action mode. With several sites, each site is one cell.

    On a link with errors, `offset_db` (K,) lets a scheduler choose its own MCSs. It replaces the offset of
    outer-loop link adaptation, which is added to the reported SNR. In frames without it, the loop goes on
    from there.
    """

    def __init__(
        self, share: ArrayLike, power: ArrayLike | None = None, offset_db: ArrayLike | None = None
    ) -> None:
        self._share = real_array(share, "Allocation.share")
        self._power = None if power is None else real_array(power, "Allocation.power")
        self._offset_db = None if offset_db is None else real_array(offset_db, "Allocation.offset_db")
        self._owners: Owners | None = None

    @staticmethod
    def from_owners(
        owner: ArrayLike, watts: ArrayLike | None, users: int, offset_db: ArrayLike | None = None
    ) -> "Allocation":
        """Whole subchannels: user `owner[n]` holds subchannel n at `watts[n]`, or at equal power for None.

        `owner` and `watts` are (N,), or (cells, N) for several cells or sites, and `users` is K. The matrices
        are built only if they are read, so this form is quicker to step.
        """
        held = np.asarray(owner)
        indices = held.dtype.kind in "iu" and held.ndim and held.size
        if not (indices and 0 <= held.min() <= held.max() < users):
            raise ValueError(f"owner must hold a user from 0 to {users - 1} for each subchannel")
        power = None if watts is None else real_array(watts, "watts")
        if power is not None and power.shape != held.shape:
            raise ValueError(f"watts has shape {power.shape}, but owner has shape {held.shape}")
        offsets = None if offset_db is None else real_array(offset_db, "Allocation.offset_db")
        return _of_checked(Owners(np.array(held, np.int64, order="C"), power, users), None, None, offsets)

    @property
    def share(self) -> Floats:
        """(K, N) the part of the frame, from 0 to 1, in which user k holds subchannel n."""
        if self._owners is not None:
            self._build_matrices(self._owners)
        return self._share

    @property
    def power(self) -> Floats | None:
        """(K, N) the watts sent while user k holds subchannel n, or None for equal power."""
        if self._owners is not None:
            self._build_matrices(self._owners)
        return self._power

    @property
    def offset_db(self) -> Floats | None:
        """(K,) the dB added to each reported SNR before its MCS is chosen, or None for the cell's own."""
        return self._offset_db

    def __repr__(self) -> str:
        offset = "" if self.offset_db is None else f", offset_db={self.offset_db!r}"
        return f"Allocation(share={self.share!r}, power={self.power!r}{offset})"

    def _of_first_cell(self) -> "Allocation":
        offset_db = None if self._offset_db is None else self._offset_db[0]
        if self._owners is None:
            return _of_checked(
                None, self._share[0], None if self._power is None else self._power[0], offset_db
            )
        owner, watts, users = self._owners
        return _of_checked(
            Owners(owner[0], None if watts is None else watts[0], users), None, None, offset_db
        )

    @classmethod
    def _stacked(cls, decisions: Sequence["Allocation"], layout: Layout, scenario: Scenario) -> "Allocation":
        links = scenario.users, scenario.cell.subchannels

        def stack(name: str, axes: str, shape: tuple[int, ...], default: float) -> Floats | None:
            fields = [getattr(one, name) for one in decisions]
            if all(field is None for field in fields):
                return None
            missing = np.full((layout.cells, *shape), default)
            label = f"Allocation.{name}"
            return np.concatenate(
                [missing if one is None else layout.per_cell(one, label, axes, shape) for one in fields]
            )

        share: Any = stack("share", "users, subchannels", links, 0.0)
        power = stack("power", "users, subchannels", links, scenario.cell.equal_power_w)
        return Allocation(share, power, stack("offset_db", "users", links[:1], np.nan))

    def _build_matrices(self, owners: Owners) -> None:
        """From here on the matrices count, because the caller may write to them."""
        held = owners.owner[..., None, :] == np.arange(owners.users)[:, None]
        self._share, self._owners = held.astype(float, order="C"), None
        self._power = None if owners.watts is None else np.where(held, owners.watts[..., None, :], 0.0)


def _of_checked(
    owners: Owners | None, share: Any, power: Floats | None, offset_db: Floats | None
) -> Allocation:
    """An allocation of either `owners` or a `share`, from arrays that need no further check."""
    allocation = Allocation.__new__(Allocation)
    allocation._owners, allocation._share, allocation._power = owners, share, power
    allocation._offset_db = offset_db
    return allocation


def within(allowed: Bools, decision: Any) -> Any:
    """The decision with only the grants that are `allowed`, which is (cells, K, N) or (cells, 1, N)."""
    if not isinstance(decision, Allocation) or allowed.all():
        return decision
    if decision.share.shape[::2] != allowed.shape[::2] or allowed.shape[1] not in (
        1,
        decision.share.shape[1],
    ):
        return decision  # whose shape is refused where it is carried out
    power = None if decision.power is None else decision.power * allowed
    return Allocation(decision.share * allowed, power, decision.offset_db)


def owners_of(allocation: Allocation) -> Owners | None:
    """The short form of an allocation that still has it."""
    return allocation._owners


def real_array(values: ArrayLike, name: str) -> Floats:
    """The values as a C-ordered float64 array, or a ValueError that names them."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} must be an array of real numbers, not {type(values).__name__} of {array.dtype}"
        )
    return np.asarray(array, dtype=np.float64, order="C")
