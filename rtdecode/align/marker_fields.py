"""Taking a marker's text out of the JSON or XML that some programs wrap it in."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from rtdecode.stream.markers import marker_text


def unwrapped(text: str, fields: Sequence[str]) -> str:
    """Return the values of those `fields` that a marker has, joined by slashes, or else its text.

    A field is a JSON key, or an XML tag or attribute, at any depth. "trial.item" is the field
    "item" within "trial".
    """
    if not fields:
        return text
    tree = _parsed(text)
    values = [_value(tree, field.split(".")) for field in fields]
    return "/".join(filter(None, values)) or text


def is_wrapped(text: str) -> bool:
    return isinstance(_parsed(text), dict | list)


def _parsed(text: str) -> Any:
    with suppress(ValueError, ElementTree.ParseError, RecursionError):
        if text.startswith(("{", "[")):
            return json.loads(text)
        if text.startswith("<") and "<!DOCTYPE" not in text:  # whose entities could be endless
            return _as_dictionary(ElementTree.fromstring(text))
    return None


def _as_dictionary(element: ElementTree.Element) -> dict[str, Any]:
    """Return {tag: [its text, its attributes, and likewise each element in it]}."""
    tag = element.tag.rpartition("}")[2]  # without any namespace
    return {tag: [element.text, element.attrib, *map(_as_dictionary, element)]}


def _value(tree: Any, keys: Sequence[str]) -> str:
    """Return the first plain value that lies under all these keys in turn, the shallowest first."""
    waiting = [(tree, tuple(keys))]
    for node, remaining in waiting:
        if isinstance(node, list):
            waiting += [(item, remaining) for item in node]
        elif isinstance(node, dict) and remaining:
            for key, item in node.items():
                waiting.append((item, remaining[1:] if key == remaining[0] else remaining))
        elif isinstance(node, str | int | float) and not remaining:
            text = str(node) if isinstance(node, int) else marker_text(node)
            if text:
                return text
    return ""
