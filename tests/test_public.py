"""What programs may rely on. A line of `data/public.txt` may gain options, and never goes."""

import inspect
from importlib import import_module
from pathlib import Path

import typer

import rtdecode as rd
from rtdecode.cli import app

MODULES = "rtdecode", "rtdecode.group", "rtdecode.plots", "rtdecode.reconstruction", "rtdecode_sim"


def described(name, thing):
    if not inspect.isfunction(thing):
        return name
    parameters = inspect.signature(thing).parameters.values()
    bare = [p.replace(annotation=p.empty, default=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def of_class(name, cls):
    fields = getattr(cls, "__dataclass_fields__", {})
    members = {m: v for m, v in vars(cls).items() if m[0] != "_" and m not in fields}
    if cls is rd.Model:  # the rest of it is for rtdecode itself
        kept = ["method", "sfreq", "n_channels", "ch_names", "quality", "settings"]
        yield f"{name}: {', '.join(field for field in fields if field in kept)}"
        members = {m: members[m] for m in ("delay", "save")}
    else:
        yield described(name, cls.__init__)
    yield from (described(f"{name}.{member}", value) for member, value in members.items())


def offered():
    for module in map(import_module, MODULES):
        for own in module.__all__:
            name, thing = f"{module.__name__}.{own}", getattr(module, own)
            yield from of_class(name, thing) if inspect.isclass(thing) else [described(name, thing)]
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["rtdecode", name, *(word for p in command.params for word in p.opts)])


def test_the_public_names_arguments_and_flags_are_those_promised():
    assert list(offered()) == (Path(__file__).parent / "data/public.txt").read_text().splitlines()
