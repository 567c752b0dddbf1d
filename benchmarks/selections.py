"""Selections among talkers by simulated listeners, who differ as real ones do.

    python benchmarks/selections.py [--listeners N]

Each listener has 16 channels, and is calibrated on 24 trials of 15 s among all the talkers. The
error rate is 5%.

1. False selections in trials of rest that last a minute, by strength and number of talkers; and
   the same by a model that was calibrated on single talkers, or on another day.
2. A block of four options with a deadline of 12 s, in running speech and in streams of words,
   beside what `evaluate` predicts of it from the calibration. Chance is 25%.
3. The time to prepare four new options of 15 s, and the memory over thousands of such trials.
"""

import argparse
import resource
import time
import warnings
from itertools import count

import numpy as np
from scipy import stats

import rtdecode as rd
from rtdecode.decoding.selections import SelectionTally
from rtdecode.dsp.resample import resample
from rtdecode_sim import Listener, babble, word_stream

SFREQ = 64.0  # Hz
CHANNELS = "Fz F3 F4 FC5 FC6 FC1 FC2 Cz C3 C4 T7 T8 TP7 TP8 Pz Oz".split()  # noqa: SIM905
WORDS = ("yes", "no", "more", "help")
TRIAL = 15  # seconds
DEADLINE = 12  # seconds
PAUSE = 3.0  # seconds from an answer to the next onset
SEEDS = count()


def running_speech(n_talkers, seconds):
    return [babble(seconds, SFREQ, next(SEEDS)) for _ in range(n_talkers)]


def words(n_talkers, seconds, gaps=(0.05, 0.55)):
    streams = [word_stream(text, seconds, next(SEEDS), gaps) for text in WORDS[:n_talkers]]
    return [resample(np.abs(x)[:, None], rate, SFREQ)[:, 0].clip(min=0) for x, rate in streams]


def slow_words(n_talkers, seconds):
    return words(n_talkers, seconds, gaps=(0.6, 1.2))


def heard(listener, talkers, target):
    """Return the signal while one of the talkers is attended or, with no `target`, none."""
    others = [talker for number, talker in enumerate(talkers) if number != target]
    signal = listener.hear(None if target is None else talkers[target], ignoring=others, after=0.5)
    return signal[:, [listener.ch_names.index(name) for name in CHANNELS]]


def calibration(listener, n_talkers, speech=running_speech):
    trials = []
    for number in range(24):
        talkers = speech(n_talkers, TRIAL)
        signal = heard(listener, talkers, number % n_talkers)
        attended = talkers.pop(number % n_talkers)
        trials.append(rd.Trial(signal, attended, SFREQ, ignored=talkers))
    return trials


def block(model, listener, n_talkers, seconds, targets, speech=running_speech, **rules):
    """Decode trials, and return their figures. A target of None cues rest."""
    tally = SelectionTally()
    events = []
    decoder = rd.Decoder(model, error_rate=0.05, on_event=events.append, **rules)
    for target in targets:
        talkers = speech(n_talkers, seconds)
        options = {str(number): talker for number, talker in enumerate(talkers)}
        decoder.reset()
        cue = {"rest": True} if target is None else {"heard": str(target)}
        decoder.start_trial(0.0, talkers=options, **cue)
        decoder.push(heard(listener, talkers, target))
        decoder.flush()
    answered_at = None
    for event in events:  # each trial is its own signal, so the pauses are put in here
        if event.event == "onset" and answered_at is not None:
            event.signal_time = answered_at + PAUSE
        elif event.event in ("identified", "undecided"):
            answered_at = event.signal_time
        elif event.event == "end":
            event.marker = "trial"
        tally.take(event)
    (figures,) = tally.figures()
    return figures


def with_interval(n_events, n_trials):
    low, high = stats.binomtest(n_events, n_trials).proportion_ci()
    return f"{n_events / n_trials:.1%} of {n_trials} (95% CI {low:.1%} to {high:.1%})"


def false_selections(n_listeners):
    n_trials = 20
    print("False selections in a minute of rest:")
    for strength in (1, 2, 4):
        n_false = {"2 talkers": 0, "4 talkers": 0, "6 talkers": 0, "4, next day": 0, "4, alone": 0}
        for seed in range(n_listeners):
            person = {"strength": strength, "seed": 100 * strength + seed, "individual": True}
            listener = Listener("eeg", SFREQ, **person)
            models = {n: rd.train(calibration(listener, n), progress=False) for n in (1, 2, 4, 6)}
            cases = {f"{n} talkers": (models[n], listener, n) for n in (2, 4, 6)}
            cases["4, next day"] = models[4], Listener("eeg", SFREQ, day=2, **person), 4
            cases["4, alone"] = models[1], listener, 4
            for name, case in cases.items():
                n_false[name] += block(*case, 60, [None] * n_trials)["false_selections"]
        for name, n_events in n_false.items():
            share = with_interval(n_events, n_listeners * n_trials)
            print(f"  strength {strength}, {name}: {share}", flush=True)


def predictions(n_listeners):
    print("A live block, and what evaluate predicts of it; means over listeners:")
    for speech in (running_speech, words, slow_words):
        pairs = []
        for seed in range(n_listeners):
            listener = Listener("eeg", SFREQ, strength=2.5, seed=seed, individual=True)
            trials = calibration(listener, 4, speech)
            model = rd.train(trials, progress=False)
            evaluation = rd.evaluate(
                trials, windows=[5], max_time=DEADLINE, between_trials=PAUSE, progress=False
            )
            targets = [0, 1, 2, 3] * 10 + [None] * 20
            live = block(model, listener, 4, TRIAL, targets, speech, max_time=DEADLINE)
            pairs.append((live, evaluation.results[0]["selections"]))
        print(f"  {speech.__name__}:")
        for key in ("accuracy", "undecided", "time", "bits_per_minute", "false_per_minute"):
            known = [[each[key] for each in pair] for pair in pairs]
            live, predicted = np.array([pair for pair in known if None not in pair]).T
            error = stats.sem(predicted - live)
            print(
                f"    {key}: {live.mean():.3f} live, {predicted.mean():.3f} predicted "
                f"(standard error of the difference {error:.3f})",
                flush=True,
            )


def new_speech():
    listener = Listener("eeg", SFREQ, strength=2.5)
    model = rd.train(calibration(listener, 4), progress=False)
    decoder = rd.Decoder(model, error_rate=0.05)
    signal = heard(listener, running_speech(4, 1), 0)
    seconds = []
    for number in range(2001):
        options = {text: word_stream(text, TRIAL) for text in WORDS}
        began = time.perf_counter()
        decoder.start_trial(talkers=options)
        decoder.push(signal)
        seconds.append(time.perf_counter() - began)
        if number in (500, 2000):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"After {number} trials with new speech, the peak memory is {peak:.0f} MB.")
    print(
        f"Four waveforms of {TRIAL} s are ready in a median of {1000 * np.median(seconds):.0f} ms."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listeners", type=int, default=12)
    n_listeners = parser.parse_args().listeners
    warnings.simplefilter("ignore")
    new_speech()
    predictions(n_listeners)
    false_selections(n_listeners)


if __name__ == "__main__":
    main()
