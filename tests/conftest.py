import os
import shutil
import subprocess
import uuid
from pathlib import Path

from loopback import confine_lsl

confine_lsl(int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")))
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or onnxruntime would report to its maker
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

# A test that starts commands in the background, plays sound or opens a page waits in real time.
SLOW_FIXTURES = {"launch", "sound_card", "browser"}
BROWSER_FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
# In a parallel run, nothing could go on beside these long files if they came last.
FIRST = (
    "tests/lab/test_lab_guide.py",
    "tests/lab/test_tutorial_",
    "tests/test_manual.py",
    "tests/methods",
    "tests/papers",
    "tests/sync",
)


@pytest.hookimpl(tryfirst=True)  # before tests are chosen by their marks
def pytest_collection_modifyitems(items):
    def rank(item):
        places = [place for place, path in enumerate(FIRST) if item.nodeid.startswith(path)]
        return min(places, default=len(FIRST))

    items.sort(key=rank)
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def model():
    return rd.train(helpers.toy_trials())


@pytest.fixture(scope="session")
def talker_model():
    """A model that has learnt the response to ignored speech too."""
    return rd.train(helpers.trials_among(3, [0, 1, 2] * 3 + [None]))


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
    named = os.environ.get("RTDECODE_DATA")
    folder = Path(named or Path(__file__).parents[2] / "shared" / "data")
    if not named and not folder.is_dir():
        pytest.skip("needs the public recordings; set RTDECODE_DATA to their folder")
    assert folder.is_dir(), "RTDECODE_DATA names no folder"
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
        process.wait()
        for pipe in filter(None, [process.stdout, process.stderr]):
            pipe.close()


@pytest.fixture(scope="session")
def words(tmp_path_factory):
    """Twenty short sounds, by name."""
    import soundfile

    from rtdecode_sim import sentences

    folder, paths = tmp_path_factory.mktemp("words"), {}
    for number, sentence in zip(range(20), sentences().values(), strict=False):
        sound, rate = soundfile.read(sentence)
        paths[f"w{number}"] = folder / f"w{number}.wav"
        soundfile.write(paths[f"w{number}"], sound[rate : round(1.8 * rate)], rate)
    return paths


@pytest.fixture(scope="session")
def vocoder_trials():
    """Three listeners who hear ten sentences."""
    from rtdecode.speech.envelope import envelope_of
    from rtdecode_sim import sentences

    trials = []
    for number, path in enumerate(list(sentences().values())[1:11]):
        heard = np.pad(envelope_of(path, helpers.SFREQ, helpers.SFREQ, ""), (0, 125))
        brains = {name: helpers.toy_brain(heard, 3 * number + n) for n, name in enumerate("abc")}
        trials += [
            rd.Trial(x, path, helpers.SFREQ, helpers.NAMES, name) for name, x in brains.items()
        ]
    return trials


@pytest.fixture(scope="session")
def vocoder_path(vocoder_trials, tmp_path_factory):
    path = tmp_path_factory.mktemp("vocoder") / "vocoder.rtd"
    rd.train(vocoder_trials, "mcca", features="vocoder").save(path)
    return path


@pytest.fixture(scope="module")
def sound_card(tmp_path_factory):
    """The environment of a process whose default sound device is the null sink."""
    helpers.needs(shutil.which("pulseaudio"), "pulseaudio, libasound2-plugins and libportaudio2")
    home = tmp_path_factory.mktemp("pulse")
    (home / ".asoundrc").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
    env = os.environ | {
        "HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "PULSE_SERVER": f"unix:{home}/socket",
    }
    modules = (
        f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket",
        "module-null-sink rate=48000 norewinds=1",
    )
    arguments = [
        "pulseaudio",
        "-n",
        "--exit-idle-time=-1",
        "--use-pid-file=no",
        *(f"--load={m}" for m in modules),
    ]
    server = subprocess.Popen(arguments, env=env, stderr=subprocess.DEVNULL)
    helpers.until((home / "socket").exists)
    yield env
    server.terminate()
    server.wait()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    helpers.needs(chromium, "Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)


@pytest.fixture
def page(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.errors = []
    page.asked = []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", page.errors.append)
    page.on("dialog", page.errors.append)
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    page.close()
