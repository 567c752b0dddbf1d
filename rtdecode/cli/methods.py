"""rtdecode methods"""

from typing import Annotated

from typer import Argument

from rtdecode.support.display import say, wrapped
from rtdecode.support.options import declarations
from rtdecode.training.registry import METHODS, method_class


def methods(
    name: Annotated[
        str | None, Argument(metavar="[METHOD]", help="The method whose options to list.")
    ] = None,
) -> None:
    """List the fitting methods, or the options of one."""
    if name is None:
        for known in METHODS:
            say(wrapped(f"{known:<15}{method_class(known).summary()}", indent=15))
        say("\nFor a method's options, run: rtdecode methods METHOD")
        return
    method = method_class(name)
    say(wrapped(f"{name}: {method.summary()}", indent=0))
    say("Give its options to --set, as in --set band=1,20.\n")
    for option in declarations(method.options_type):
        say(wrapped(f"{option.name}={option.default_text}  ({option.kind.description})", indent=8))
        say(wrapped(f"    {option.meaning}", indent=4))
