"""A small, strongly tracking listener, and ways to run commands."""

import ctypes
import html
import io
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy.signal import lfilter

import rtdecode as rd
from rtdecode.cli import main
from rtdecode_sim import babble

SFREQ = 250.0
NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "T7", "T8", "P3", "P4", "O1", "O2"]
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
CTRL_C, CTRL_BREAK, CLOSE_WINDOW = 0, 1, 2  # the events of Windows's console
NO_SIGN = "There is no sign that this"
# For a test that trains on a brain with no response, which one time in twenty seems to have one.
may_be_at_chance = pytest.mark.filterwarnings(f"ignore:{NO_SIGN}")
_FIXED = np.random.default_rng(42)
PATTERN, MIXING = _FIXED.standard_normal((2, 12)), _FIXED.standard_normal((5, 12))


def needs(condition, what):
    """Skip for a user who lacks something that CI installs, and fail if CI lacks it."""
    if not condition:
        (pytest.fail if os.environ.get("RTDECODE_TEST_ALL") else pytest.skip)(f"needs {what}")


def speech(seconds, seed, sfreq=SFREQ):
    return babble(seconds, sfreq, seed)


def toy_brain(envelope, seed=0, strength=1.0, sfreq=SFREQ, pattern=PATTERN):
    """Return volts: peaks at 60 and 140 ms, amid shared slow noise and sensor noise."""
    rng, n = np.random.default_rng(seed), len(envelope)
    drive = np.sqrt(np.maximum(envelope, 0))
    peaks = np.column_stack(
        [np.r_[np.full(round(t * sfreq), drive[0]), drive][:n] for t in (0.06, 0.14)]
    )
    slow = lfilter([0.3], [1, -np.exp(-25 / sfreq)], rng.standard_normal((n, 5)), axis=0)
    noise = 3 * slow @ MIXING + rng.standard_normal((n, 12)) * np.sqrt(sfreq / 64) * 2
    return 1e-6 * (strength * peaks @ pattern + noise)


def toy_trials(n_trials=4, seconds=30, strength=1.0, sfreq=SFREQ, seed=0, **more):
    envelopes = [speech(seconds, 10 * seed + i, sfreq) for i in range(n_trials)]
    return [
        rd.Trial(
            toy_brain(envelope, 10 * seed + i, strength, sfreq), envelope, sfreq, NAMES, **more
        )
        for i, envelope in enumerate(envelopes)
    ]


def brain_among(talkers, target, seed=0, strength=1.0, sfreq=SFREQ):
    """Return the signal while all talk at once, and the one with this index is attended, if any."""
    drives = [(1 if n == target else 0.4) * np.sqrt(x) for n, x in enumerate(talkers)]
    return toy_brain(np.sum(drives, axis=0) ** 2, seed, strength, sfreq)


def trials_among(n_talkers, targets, seconds=15, strength=1.0, sfreq=SFREQ, seed=0):
    """Return a trial among talkers for each of the `targets`: an index, or None at rest."""
    trials = []
    for number, target in enumerate(targets, 100 * seed):
        talkers = [speech(seconds, 1000 + 10 * number + n, sfreq) for n in range(n_talkers)]
        brain = brain_among(talkers, target, number, strength, sfreq)
        attended = None if target is None else talkers.pop(target)
        trials.append(rd.Trial(brain, attended, sfreq, NAMES, ignored=talkers))
    return trials


def toy_raw(playlist, pause=1.0, seed=7, sfreq=SFREQ):
    import mne

    silence = np.zeros(round(pause * sfreq))
    parts = [silence] + [part for _, envelope in playlist for part in (envelope, silence)]
    onsets = np.cumsum([len(part) for part in parts])[:-1:2] / sfreq
    envelope = np.concatenate(parts)
    info = mne.create_info([*NAMES, "speech"], sfreq, ["eeg"] * 12 + ["misc"])
    data = np.column_stack([toy_brain(envelope, seed, sfreq=sfreq), envelope])
    raw = mne.io.RawArray(data.T, info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, [text for text, _ in playlist]))


def waveform(envelope, sfreq, rate, seed=0):
    """Return a sound at `rate` that has this envelope."""
    times = np.arange(round(len(envelope) * rate / sfreq)) / rate
    carrier = np.sin(
        2 * np.pi * np.cumsum(0.11 + 0.02 * np.random.default_rng(seed).random(len(times)))
    )
    return 0.3 * carrier * np.interp(times, np.arange(len(envelope)) / sfreq, envelope)


def decisions(model, candidates, brain, **options):
    decoder = rd.Decoder(model, candidates, **options)
    return decoder.push(brain) + decoder.flush()


def scores(made):
    return np.array([decision.scores for decision in made])


def of(kind, events):
    return [e for e in events if (e["event"] if isinstance(e, dict) else e.event) == kind]


def answers(events):
    """Return what each trial was identified as."""
    return "".join(e["best"] if isinstance(e, dict) else e.best for e in of("identified", events))


def assert_same_decisions(ours, theirs, tolerance=1e-4):
    ours, theirs = (
        [e if isinstance(e, dict) else e.to_dict() for e in of("decision", x)]
        for x in (ours, theirs)
    )
    assert len(ours) > 10
    assert [(d["trial"], d["time"]) for d in ours] == [(d["trial"], d["time"]) for d in theirs]
    for one, other in zip(ours, theirs, strict=True):
        assert one["scores"] == pytest.approx(other["scores"], abs=tolerance, rel=0)


def start(*arguments, python=sys.executable, **options):
    command = [python, "-m", "rtdecode", *map(str, arguments)]
    if options.get("start_new_session"):  # a job of its own heeds a hang-up, also under nohup
        options["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def interrupt(process, event=CTRL_C):
    """Press Ctrl-C in a process or, on Windows, give it any event of its console.

    Windows does that by starting a thread at CtrlRoutine in the process. After a closed window, it
    ends the process when that thread ends, or after 5 s.
    """
    if sys.platform != "win32":
        process.send_signal(signal.SIGINT)
        return
    kernel32 = ctypes.WinDLL("kernel32")
    kernel32.CreateRemoteThread.restype = ctypes.c_void_p
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, ctypes.c_void_p)
    handle = ctypes.c_void_p(int(process._handle))
    thread = kernel32.CreateRemoteThread(handle, None, 0, routine, ctypes.c_void_p(event), 0, None)
    assert thread, "the event could not be sent"
    if event == CLOSE_WINDOW:
        kernel32.WaitForSingleObject(ctypes.c_void_p(thread), 5000)
        process.kill()


def link(path, target):
    """Make a symbolic link. Windows allows that only in its developer mode, and Wine never."""
    with suppress(OSError):
        path.symlink_to(target)
    if not path.is_symlink():
        pytest.skip("this system makes no symbolic links")
    return path


def finish(process, status=0, seconds=240):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return _checked(process.returncode, out, err, status)


def run(*arguments, status=0, cwd=".", env=None, at_chance=False):
    """Run a command to its end, and return what it printed on both outputs.

    Only one that needs another environment gets a process of its own, which takes seconds to start.
    """
    if env is not None:
        return finish(start(*arguments, cwd=cwd, env=env), status)
    out, err = io.StringIO(), io.StringIO()
    with ExitStack() as stack:
        stack.enter_context(chdir(cwd))
        stack.enter_context(redirect_stdout(out))
        stack.enter_context(redirect_stderr(err))
        stack.enter_context(mock.patch("sys.argv", ["rtdecode", *map(str, arguments)]))
        stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
        stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        ending = stack.enter_context(pytest.raises(SystemExit))
        main()
    return _checked(ending.value.code, out.getvalue(), err.getvalue(), status, at_chance)


def _checked(code, out, err, status, at_chance=False):
    assert code == status, err
    assert "Traceback" not in err
    assert (f"Warning: {NO_SIGN}" in err) == at_chance, err
    return out, err


def command(*arguments, **options):
    return run(*arguments, **options)[0]


def refusal(*arguments, **options):
    """Run a command that must fail with one message; return that."""
    _, err = run(*arguments, status=2, **options)
    assert err.count("Error:") == 1
    return err


def read_log(path):
    lines = path.read_text("utf-8").split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited thing never happened"
        time.sleep(0.05)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def through_session(
    model, candidates, packets, ch_info=None, audio_info=None, has_markers=True, **options
):
    """Feed packets to the code that a live run uses, and return the events."""
    from rtdecode.live.loop import Ending
    from rtdecode.live.session import Session
    from rtdecode.live.setup import Setup
    from rtdecode.options.running import DecodingOptions

    events = []
    setup = Setup.of(model, candidates, DecodingOptions(**options))
    session = Session(setup, ch_info or toy_ch_info(), audio_info, has_markers, events.append)
    for packet in packets:
        session.take(packet)
    session.finish()
    return [*events, Ending(session.input_summary(), None, [], None).event()]


def toy_ch_info(names=NAMES, unit="V", sfreq=SFREQ, kind="eeg"):
    from rtdecode.signals.info import ChannelInfo

    return ChannelInfo(
        "toy", 'stream "toy"', sfreq, tuple(names), (kind,) * len(names), (unit,) * len(names)
    )


def chunked(values, stamps, size=25, role="brain"):
    from rtdecode.stream.packets import Samples

    return [
        Samples(role, values[i : i + size], stamps[i : i + size])
        for i in range(0, len(values), size)
    ]


def in_time_order(*streams, markers=(), lateness=0.0):
    timed = [(marker.stamp + lateness, marker) for marker in markers]
    timed += [(packet.stamps[-1], packet) for stream in streams for packet in stream]
    return [packet for _, packet in sorted(timed, key=lambda pair: pair[0])]


def troubles(events):
    """Return the messages of all that a run warned of."""
    return [event.message for event in events if event.event in ("warning", "clock")]


def heard(events):
    """Return what each trial's marker said was heard."""
    return [event.heard for event in of("onset", events)]


def save_raw(path, values, marks=(), names=NAMES, types="eeg", sfreq=SFREQ):
    """Write samples × channels as FIF, with annotations given as (onset, duration, text)."""
    import mne

    raw = mne.io.RawArray(values.T, mne.create_info(list(names), sfreq, types), verbose="error")
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    raw.save(path, fmt="double", overwrite=True, verbose="error")
    return path


def save_xdf(path, *streams):
    """Write XDF by its specification. A stream is (name, type, nominal rate, values, stamps)."""

    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, sfreq, values, stamps) in enumerate(streams, 1):
        is_text = isinstance(values, list)
        fields = {
            "name": name,
            "type": kind,
            "channel_count": 1 if is_text else values.shape[1],
            "nominal_srate": sfreq,
            "channel_format": "string" if is_text else "double64",
        }
        xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
        parts.append(chunk(2, struct.pack("<I", number) + f"<info>{xml}</info>".encode()))
        rows = [
            struct.pack("<Bd", 8, stamp)
            + (bytes([1, len(row.encode())]) + row.encode() if is_text else row.tobytes())
            for row, stamp in zip(values if is_text else values.astype("<f8"), stamps, strict=True)
        ]
        parts.append(chunk(3, struct.pack("<IBI", number, 4, len(rows)) + b"".join(rows)))
    path.write_bytes(b"".join(parts))
    return path


def training_set(trials, method, **options):
    """Read trials as training would, and return them with the method's checked options."""
    from rtdecode.support.display import Progress
    from rtdecode.training.registry import method_options
    from rtdecode.training.training_set import read_training_set

    checked = method_options(method, options)
    return read_training_set(trials, checked, Progress("", False)), checked


def promised(kind):
    """Return {what: its names} from the lines of `data/public.txt` that begin with `kind`."""
    text = (Path(__file__).parent / "data/public.txt").read_text("utf-8")
    lines = re.findall(rf"^{kind} (.*?): (.*)$", text, re.MULTILINE)
    return {what: names.split() for what, names in lines}


def held_out_fold(speeches, brains, rate, lag=0, items=None, listener=None):
    """Return a fold with one variate: each trial's of the speech, and {trial: the brain's}.

    Trials with the same number in `items` have the same speech.
    """
    from rtdecode.models.rules import Correlation
    from rtdecode.training.dataset import Presentation
    from rtdecode.training.held_out import HeldOut, Segment

    starts = np.cumsum([0, *map(len, speeches)])
    items = range(len(speeches)) if items is None else items
    presentations = [
        Presentation(starts[n], starts[item] + np.arange(len(v)), len(v), listener, number=n)
        for n, (v, item) in enumerate(zip(speeches, items, strict=True))
    ]
    segments = [
        Segment(presentations[n], 0, u[:, None].astype(np.float32), np.ones(len(u), np.float32))
        for n, u in brains.items()
    ]
    v = np.concatenate(speeches)[:, None].astype(np.float32)
    return HeldOut(segments, presentations, v, Correlation(np.ones(1)), lag, rate)


def report_text(evaluation, folder):
    """Save an evaluation's report as "report.html", and return the words that it shows."""
    evaluation.save_report(folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub("(?s)<style>.*</style>|<[^>]*>", " ", page)).split())


def write_rows(path, headings, rows):
    """Write a table with tabs. The headings are given with spaces between them."""
    lines = ["\t".join(map(str, row)) for row in [headings.split(), *rows]]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def cells(rows):
    """Return what SciPy saves as a MATLAB cell array."""
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        array[row, column] = rows[row][column]
    return array
