"""Messages for names that do not exist."""

import difflib
from collections.abc import Iterable


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message that `name` is an unknown `what`. It suggests the nearest known name, or lists them all."""
    names = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.6)
    hint = f"did you mean '{names[near[0]]}'?" if near else f"choose from {', '.join(names.values())}"
    return f"unknown {what} {name!r}; {hint}"
