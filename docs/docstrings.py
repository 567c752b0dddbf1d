"""The public names' NumPy-style docstrings as one page of Markdown."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any

MODULES = (
    "rtdecode",
    "rtdecode.plots",
    "rtdecode.group",
    "rtdecode.reconstruction",
    "rtdecode_sim",
)
MODEL_MEMBERS = (
    "delay",
    "save",
    "transform",
    "predict",
    "target",
    "response",
    "weights",
    "kernels",
)
LISTS = ("Parameters", "Attributes", "Returns", "Warns", "Raises")  # sections of named entries
INTRODUCTION = """\
# Python reference

`python docs/generate.py` writes this page from the docstrings, which `help` shows too.
"""


def python_page() -> str:
    lines = [INTRODUCTION]
    for module in map(import_module, MODULES):
        lines.append(f"## `{module.__name__}`\n")
        for name in module.__all__:
            thing = getattr(module, name)
            lines += _entry(3, name, thing)
            for own, member in public_members(thing):
                lines += _entry(4, f"{name}.{own}", member)
    return "\n".join(lines)


def public_members(thing: Any) -> list[tuple[str, Any]]:
    """Return a class's methods and properties. Most of a Model's are for rtdecode itself."""
    if not inspect.isclass(thing):
        return []
    if thing.__name__ == "Model":
        return [(name, vars(thing)[name]) for name in MODEL_MEMBERS]
    fields = getattr(thing, "__dataclass_fields__", {})
    members = vars(thing).items()
    return [(name, own) for name, own in members if not name.startswith("_") and name not in fields]


def _entry(level: int, name: str, thing: Any) -> Iterator[str]:
    yield f"{'#' * level} `{name}`\n"
    text = inspect.cleandoc(thing.__doc__ or "")
    summary, *sections = re.split(r"^(\w+)\n-+\n", text, flags=re.MULTILINE)
    is_called = "Parameters" in sections or inspect.isfunction(thing)
    if is_called and callable(thing):
        call = textwrap.fill(name + _signature(thing), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```\n"
    yield f"{summary.strip()}\n"
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{heading}**\n"
        if heading in LISTS:
            yield _as_list(body)
        elif heading == "Examples":
            yield _as_examples(body)
        else:
            yield f"{body.strip()}\n"


def _signature(thing: Any) -> str:
    """Return the parameters without their annotations, since the docstring gives their types."""
    parameters = inspect.signature(thing).parameters.values()
    bare = [own.replace(annotation=own.empty) for own in parameters if own.name != "self"]
    return str(inspect.Signature(bare))


def _as_list(body: str) -> str:
    items = []
    for entry in re.split(r"\n(?=\S)", body.strip()):
        head, *description = entry.splitlines()
        name, _, kind = head.partition(" : ")
        label = f"`{name}` ({kind})" if kind else f"`{name}`"
        items.append(f"- {label}: {' '.join(map(str.strip, description))}".rstrip(": "))
    return "\n".join(items) + "\n"


def _as_examples(body: str) -> str:
    paragraphs = re.sub(r" +# doctest: .*", "", body).strip().split("\n\n")
    return "\n".join(
        f"```pycon\n{own}\n```\n" if own.startswith(">>>") else f"{own}\n" for own in paragraphs
    )
