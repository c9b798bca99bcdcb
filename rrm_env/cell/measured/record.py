"""What is measured of a user in one frame."""

from rrm_env.numerics.arrays import Record, record_type
from rrm_env.numerics.jit import inline

# The fields are named as the arguments of `ExternalCell.measure`. NaN means that one was not given.
MEASUREMENT = record_type(
    queue_bits=float,
    delay_s=float,
    head_bits=float,
    delivered_bits=float,
    dropped_bits=float,
    active=float,
    mean_snr_db=float,
    offset_db=float,
    resend_bits=float,
    in_flight_bits=float,
    ready=float,
)


@inline
def given(value: float) -> bool:
    """Whether a value is known, and so is not NaN."""
    return value == value


@inline
def resends_from_queue(setup: Record) -> bool:
    """Whether failed blocks return to the scheduler's queue. A pipelined link retransmits them by itself."""
    return bool(setup.errors and not setup.pipelined)
