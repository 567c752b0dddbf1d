"""Keeping LSL's discovery on this machine. Only commands call this: it holds for the process."""

import os
from pathlib import Path

from rtdecode.stream import liblsl
from rtdecode.support.errors import InputError

_QUIET = "[log]\nlevel = -3\n"
_LOCAL = """
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
MachineAddresses = {127.0.0.1}
[ports]
IPv6 = disable
[lab]
KnownPeers = {127.0.0.1}
"""


def lab_configuration() -> Path | None:
    """Return the configuration file that liblsl would read, or None if there is none."""
    named = os.environ.get("LSLAPICFG")
    if named:
        if not Path(named).is_file():
            raise InputError(
                f'LSLAPICFG names "{named}", which is no file. LSL would fall back to searching '
                "the whole network. Correct the variable or unset it."
            )
        return Path(named)
    for folder in (Path(), Path("~/lsl_api").expanduser(), Path("/etc/lsl_api")):
        path = folder / "lsl_api.cfg"
        if path.is_file():
            return path
    return None


def choose_configuration(network: bool) -> tuple[str | None, str]:
    """Return the settings to give liblsl, if any, and where streams will be looked for."""
    path = lab_configuration()
    if path is not None:
        return None, f'LSL looked where "{path}" directs it.'
    if network:
        return _QUIET, "LSL looked on the whole local network."
    return _QUIET + _LOCAL, "Only this machine was searched; pass --network for other machines."


def configure(network: bool) -> str:
    """Let LSL search this machine, or the `network`, unless the lab has configured it.

    liblsl reads its configuration once, so this must come before any other LSL call. Returns a
    sentence that says where streams are looked for.
    """
    content, scope = choose_configuration(network)
    if content is not None and liblsl.is_available():  # else the first use of LSL says so
        liblsl.pylsl().set_config_content(content)
    return scope
