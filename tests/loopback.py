"""Keeping LSL on this machine. Call `confine_lsl` before liblsl loads."""

import os
import tempfile
import uuid
from pathlib import Path

_FOLDER = tempfile.TemporaryDirectory()


def confine_lsl(worker=0):
    """Keep discovery on loopback, with ports and a session for this process alone."""
    config = Path(_FOLDER.name, "lsl_api.cfg")
    config.write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {18000 + 100 * worker}\n"
        f"BasePort = {18001 + 100 * worker}\nPortRange = 64\nAllowRandomPorts = 0\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "Interfaces = {127.0.0.1}\nMachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -3\n"
    )
    os.environ["LSLAPICFG"] = str(config)
