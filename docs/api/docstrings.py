"""A Sphinx extension for the package's docstrings, which are written to be read with `help()`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from docutils.nodes import Node
from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from rrm_env import Scenario, baselines
from rrm_env.baselines.registry import policy_class

_COLUMNS = re.compile(r"\S {2,}\S")


def laid_out(docstring: str) -> str:
    """The docstring in reStructuredText. Indented equations and aligned tables keep their layout."""
    result, margin = [], 0
    for paragraph in re.split(r"\n\s*\n", docstring):
        lines = paragraph.splitlines() or [""]
        indent = len(lines[0]) - len(lines[0].lstrip())
        headed = len(lines) > 1 and len(lines[1]) - len(lines[1].lstrip()) > indent
        aligned = any(_COLUMNS.search(line) for line in lines)
        if headed and aligned and not lines[0].endswith("Args:"):
            result += [lines[0].strip(), _literal("\n".join(lines[1:]), 0)]
        elif aligned or indent > margin:
            result.append(_literal(paragraph, min(indent, margin)))
        else:
            result.append(_inline(paragraph))
            margin = indent + 4 if headed and len(lines[0].split()) < 4 else indent
    return "\n\n".join(result)


def _inline(text: str) -> str:
    """Text in which only backticks are markup, and mark code."""
    parts = re.split(r"(`[^`]+`)", text)
    parts[::2] = [re.sub(r"[*|]|_(?!\w)", r"\\\g<0>", prose) for prose in parts[::2]]
    return re.sub(
        r"(`[^`]+`)(\w?)",
        lambda code: f"`{code[1]}`\\ {code[2]}" if code[2] else f"`{code[1]}`",
        "".join(parts),
    )


def _literal(block: str, margin: int) -> str:
    return textwrap.indent(
        f".. code-block:: text\n\n{textwrap.indent(textwrap.dedent(block), '    ')}", " " * margin
    )


def _process(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    # Napoleon would take the start of a property's "This: that" for a type, unless a comment comes first.
    comment = [".. property", ""] if what in ("property", "attribute") else []
    lines[:] = [*comment, *laid_out("\n".join(lines)).splitlines(), ""]


def _keys(model: type[BaseModel]) -> Iterator[str]:
    """A list of a model's keys, each with its default and its description."""
    for name, field in model.model_fields.items():
        plain = not (field.is_required() or field.default_factory or isinstance(field.default, BaseModel))
        default = f" (default ``{field.default!r}``)" if plain else ""
        yield f"- ``{name}``{default}: {laid_out(field.description or '')}"


def _section(title: str, model: type[BaseModel], docstring: str) -> str:
    return f"{title}\n{'-' * len(title)}\n\n{laid_out(docstring)}\n\n" + "\n".join(_keys(model)) + "\n\n"


class Schedulers(SphinxDirective):
    """A section for each baseline, with its docstring and its parameters."""

    def run(self) -> list[Node]:
        classes = {name: policy_class(name) for name in baselines.names()}
        sections = (
            _section(name, one.Parameters, inspect.getdoc(one) or "") for name, one in classes.items()
        )
        return self.parse_text_to_nodes("".join(sections), allow_section_headings=True)


class ScenarioKeys(SphinxDirective):
    """A section for each table of a scenario, with its keys."""

    def run(self) -> list[Node]:
        return self.parse_text_to_nodes("".join(_tables("", Scenario)), allow_section_headings=True)


def _tables(path: str, model: type[BaseModel]) -> Iterator[str]:
    yield _section(path or "Top level", model, (inspect.getdoc(model) or "").split("\n\n")[0])
    for name, field in model.model_fields.items():
        for part in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                key = "groups.<name>" if name == "groups" else name
                yield from _tables(f"{path}.{key}".lstrip("."), part)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", _process, priority=400)  # before Napoleon
    app.add_directive("schedulers", Schedulers)
    app.add_directive("scenario-keys", ScenarioKeys)
    return {"parallel_read_safe": True}
