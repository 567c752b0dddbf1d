"""A pytest plugin that fails a run in which any compiled loop was never used.

numba's cache must be empty at the start, or a loop that only others call would not show as used.
"""

import pkgutil
from importlib import import_module
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import rtdecode


def loops():
    for module in pkgutil.walk_packages(rtdecode.__path__, "rtdecode."):
        source = Path(module.module_finder.path, module.name.rpartition(".")[2] + ".py")
        if source.is_file() and "@compiled" in source.read_text("utf-8"):
            things = vars(import_module(module.name)).values()
            yield from (thing for thing in things if isinstance(thing, Dispatcher))


def pytest_sessionfinish(session):
    names = {f"{loop.__module__}.{loop.__name__}": loop for loop in loops()}
    unused = sorted(name for name, loop in names.items() if not loop.signatures)
    print(f"\n{len(names) - len(unused)} of {len(names)} compiled loops ran.", *unused, sep="\n")
    if unused or not names:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
