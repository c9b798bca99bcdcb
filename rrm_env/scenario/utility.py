"""What a user values, and how much."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rrm_env.scenario.section import NonNegative, Positive, Section

UtilityKind = Literal["exponential", "log", "log1p", "alpha", "step", "sigmoid", "logistic", "function"]


class Utility(Section):
    """A utility, `weight` * f(x), and the quantity x that it is taken of.

    exponential  1 - exp(-x / scale)
    log          ln(x + offset)
    log1p        ln(1 + x / scale)
    alpha        (x + offset)^(1 - alpha) / (1 - alpha); the log at alpha = 1, and x at alpha = 0
    step         1 from x = scale on, else 0
    sigmoid      a x^2 below x = scale, then (x - 5 scale / 6)^(1/3), with a set to join them smoothly
    logistic     a logistic curve of x / scale with its midpoint at 1, moved to run from 0 to 1
    function     any increasing Python function, tabulated from 0 to `limit`
    """

    kind: UtilityKind = "log1p"
    weight: Positive = 1.0
    scale: Positive = 1.0
    alpha: Annotated[float, Field(ge=0, le=100)] = 1.0
    offset: Positive = 1e-3  # keeps log and alpha finite for a user who has had nothing
    steepness: Annotated[float, Field(gt=0, le=500)] = 10.0
    function: Callable[[float], float] | None = None
    limit: Positive = 1e9

    # x: this frame's rate, its moving average, its average since the start, or the on-time share
    of: Literal["rate", "moving", "mean", "on-time"] = "rate"
    unit_bps: Positive = 1.0  # the rate at which x is 1
    window_frames: Annotated[float, Field(ge=1, le=1e9)] = 100.0  # of every moving average of this user
    initial: NonNegative = 0.0  # the moving average of x before the first frame
    freeze_idle: bool = False  # hold the moving average while the queue is empty
    target: Positive | None = None  # count only the shortfall, min(U(x) - U(target), 0)

    @model_validator(mode="before")
    @classmethod
    def _from_function(cls, data: Any) -> Any:
        if callable(data):
            data = {"function": data}
        if isinstance(data, dict) and data.get("function") is not None:
            return {**data, "kind": "function"}
        return data

    @model_validator(mode="after")
    def _has_function(self) -> Self:
        if self.kind == "function" and self.function is None:
            raise ValueError("kind 'function' needs a Python function, which a file cannot hold")
        return self
