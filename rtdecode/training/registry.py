"""The fitting methods. This registry is the one place that knows them by name.

A method's module is imported only when it is used, so that `--help` is quick.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.training.method import BaseMethod
    from rtdecode.training.options import MethodOptions

# Each method's name, and its class as "module:Class" within rtdecode.
METHODS = {
    "matched": "methods.matched.method:Matched",
    "cca": "methods.cca:Cca",
    "trf": "methods.trf:Trf",
    "channel-cca": "papers.koskinen.method:ChannelCca",
    "mixture-cca": "papers.koskinen.method:MixtureCca",
    "ica": "papers.deng.method:Ica",
    "kernel": "papers.nora.method:KernelMethod",
    "boosting": "papers.brodbeck.method:Boosting",
    "forward-ridge": "papers.brodbeck.method:ForwardRidge",
    "mcca": "papers.mcca.method:Mcca",
}
# As in their papers, these choose a setting with the help of every fold, the tested one included.
CHOOSE_ON_ALL_FOLDS = ("channel-cca", "mixture-cca", "kernel")


def method_class(name: str) -> "type[BaseMethod[Any]]":
    """Import and return the class of the method `name`."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f'There is no method "{name}". Choose from {", ".join(METHODS)}.')
    module, class_name = METHODS[name].split(":")
    return getattr(import_module(f"rtdecode.{module}"), class_name)


def method_options(name: str, given: Mapping[str, Any]) -> "MethodOptions":
    """Check the options that a user gave for a method, and add the defaults."""
    options = method_class(name).options_type.from_mapping(given, f'The method "{name}"')
    prior = options.prior_model
    if prior is not None and prior.method != name:
        raise InputError(f'A prior must be a Model that was trained with method="{name}".')
    return options
