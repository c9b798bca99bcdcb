"""Turns a library's failure on a damaged file into the reader's kind of error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Raise a ValueError for any exception. Libraries raise nearly every kind on damaged bytes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the warnings concern styles and old headers, never values
            yield
    except Exception as error:
        raise ValueError(f"this {kind} is damaged or cut short ({str(error)[:120] or repr(error)})") from None
