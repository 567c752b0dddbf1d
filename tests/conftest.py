import os
import tempfile
import uuid
from pathlib import Path

# Before liblsl loads: discovery stays on loopback, with ports and a session for this process alone.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_FOLDER = tempfile.TemporaryDirectory()
_CONFIG = Path(_FOLDER.name, "lsl_api.cfg")
_CONFIG.write_text(
    f"[ports]\nIPv6 = disable\nMulticastPort = {18000 + 100 * _WORKER}\n"
    f"BasePort = {18001 + 100 * _WORKER}\nPortRange = 64\nAllowRandomPorts = 0\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "Interfaces = {127.0.0.1}\nMachineAddresses = {127.0.0.1}\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -3\n"
)
os.environ["LSLAPICFG"] = str(_CONFIG)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import helpers  # noqa: E402
import rtdecode as rd  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model():
    return rd.train(helpers.toy_trials())


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "toy.rtd"
    model.save(path)
    return path


@pytest.fixture(scope="session")
def speech():
    return {name: helpers.speech(8, seed) for seed, name in enumerate("abcd", 100)}


@pytest.fixture(scope="session")
def speech_folder(speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("speech")
    for name, envelope in speech.items():
        np.save(folder / f"{name}.npy", envelope)
    return folder


@pytest.fixture(scope="session")
def take(speech):
    """An MNE Raw of the toy listener hearing b, d, a and c, each marked by its name."""
    return helpers.toy_raw([(name, speech[name]) for name in "bdac"])


@pytest.fixture(scope="session")
def take_path(take, tmp_path_factory):
    path = tmp_path_factory.mktemp("take") / "take_raw.fif"
    take.save(path, verbose="error")
    return path


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("RTDECODE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    helpers.needs(folder.is_dir(), "the public recordings; set RTDECODE_DATA to their folder")
    return folder


@pytest.fixture
def launch():
    """Start commands in the background, and end whichever are left."""
    processes = []

    def start(*arguments, **options):
        processes.append(helpers.start(*arguments, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()
