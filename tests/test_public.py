"""What programs may rely on. A line of `data/public.txt` may gain options, and never goes."""

import doctest
import inspect
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import typer

import rtdecode as rd
from rtdecode.cli import app
from site_hooks import MODULES, public_members

MODEL_FIELDS = ["method", "sfreq", "n_channels", "ch_names", "quality", "settings"]


def public_things():
    """Yield every public function, class, method and property, with its name."""
    for module in map(import_module, MODULES):
        for own_name in module.__all__:
            name = f"{module.__name__}.{own_name}"
            thing = getattr(module, own_name)
            yield name, thing
            yield from (
                (f"{name}.{member_name}", member) for member_name, member in public_members(thing)
            )


def parameters_of(thing):
    """Return a function's or constructor's parameters, or None if it has no signature."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not inspect.isfunction(function):
        return None
    parameters = inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty, default=p.empty) for p in parameters if p.name != "self"]


def described(name, thing):
    if thing is rd.Model:
        return f"{name}: {', '.join(f for f in thing.__dataclass_fields__ if f in MODEL_FIELDS)}"
    parameters = parameters_of(thing)
    return name if parameters is None else f"{name}{inspect.Signature(parameters)}"


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["rtdecode", name, *(word for p in command.params for word in p.opts)])


def in_any_order_of_flags(line):
    if not line.startswith("rtdecode "):
        return line
    words = line.split()
    flags = sorted(word for word in words if word.startswith("-"))
    return " ".join([*(word for word in words if word not in flags), *flags])


def test_the_public_names_arguments_and_flags_are_those_promised():
    offered = [*(described(*pair) for pair in public_things()), *command_lines()]
    promised = (Path(__file__).parent / "data/public.txt").read_text("utf-8").splitlines()
    promised = [line for line in promised if line.startswith("rtdecode")]  # the rest are fields
    assert sorted(map(in_any_order_of_flags, offered)) == sorted(
        map(in_any_order_of_flags, promised)
    )


@pytest.mark.parametrize(("name", "thing"), list(public_things()), ids=list(dict(public_things())))
def test_a_docstring_explains_every_parameter_and_the_result(name, thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    assert text, f"{name} has no docstring"
    headings = re.findall(r"^(\*{0,2}\w+(?:, \w+)*)(?: :.*)?$", text, re.MULTILINE)
    explained = {word.lstrip("*") for heading in headings for word in heading.split(", ")}
    parameters = [] if thing is rd.Model else parameters_of(thing) or []
    assert [p.name for p in parameters if p.name not in explained] == []
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert "Returns\n-------" in text


EXAMPLES = {name: thing for name, thing in public_things() if ">>>" in (thing.__doc__ or "")}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_in_docstrings_run(name):
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("folder", ["rtdecode", "simulators/rtdecode_sim"])
def test_every_data_file_is_installed(folder):
    root = Path(__file__).parent.parent
    package = root / folder
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
    patterns = project["tool"]["setuptools"]["package-data"][package.name]
    installed = {path for pattern in [*patterns, "**/*.py"] for path in package.glob(pattern)}
    present = {path for path in package.rglob("*.*") if "__pycache__" not in path.parts}
    assert present - installed == set()
