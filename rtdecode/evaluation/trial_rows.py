"""A row of held-out figures for each trial, and how well switches of attention were decoded."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtdecode.decoding.attention import LONGEST_BREAK, Attention, Switching, SwitchTally
from rtdecode.decoding.stopping import StoppingRule
from rtdecode.decoding.tracking import TrialTracking, trial_row
from rtdecode.evaluation.latency import Part, latencies, n_shifts_at, shifted_tracking
from rtdecode.evaluation.level_values import values_in
from rtdecode.evaluation.selections import HOP, RestTrial, stopped, talker_evidence_by_hop
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.rules import Pattern
from rtdecode.models.talkers import against_rest
from rtdecode.models.trial import MarkedTrial, Trial
from rtdecode.options.running import ScoringOptions
from rtdecode.speech.audio import name_of
from rtdecode.speech.own import Features
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import Value
from rtdecode.training.held_out import HeldOut, Segment
from rtdecode.training.match_mismatch import Mismatches, mismatches_of, probability_correct, score
from rtdecode.training.quality import QUALITY_CANDIDATES
from rtdecode.training.repeats import number_items

ID_LENGTH = 12  # hexadecimal digits
N_STAND_IN_FOLDS = 5
SHORTEST_PIECE = 2.0  # seconds of a segment that go to one of those


class _SegmentOfFold(NamedTuple):
    """A test segment of a trial, with the fold that held it out."""

    segment: Segment
    mismatches: Mismatches
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class TrialTable:
    """A listener's tested trials, which `Presentation.number` indexes, and their rows of figures.

    `places` counts them from 1 among all of a listener's, of which some may have been left out.
    `column` is that of their metadata by which they are to be compared, if any.
    """

    trials: Sequence[Trial]
    places: Sequence[int]
    column: str | None = None

    def renumbered(self, answers: pd.DataFrame) -> pd.DataFrame:
        """Return the answers with their trials numbered by `places`, as in `details`."""
        places = np.array([0, *self.places])
        return answers.assign(trial=places[answers["trial"]])

    def details(
        self,
        folds: Sequence[HeldOut],
        calibrations: Sequence[Calibration],
        model: Model,
        seed: int,
        of_rest: Sequence[dict[str, Any]] = (),
    ) -> dict[str, Any]:
        """Return the "trials": a row for each with speech, among those `of_rest`.

        With a `column`, there are also its levels' "latencies". There is nothing if the features do
        not vary in time.
        """
        if isinstance(model.rule, Pattern):
            return {}
        parts = _by_trial(folds, calibrations)
        rows = {
            number: self._row(number, parts.get(number, []), model, seed)
            for number, trial in enumerate(self.trials)
            if trial.speech is not None
        }
        details: dict[str, Any] = {}
        if self.column is not None:
            by_shift = self._by_shift(folds, model)
            speech_ids = self._speech_ids(folds[0])
            for number, shifted in shifted_tracking(by_shift).items():
                rows[number]["speech_id"] = speech_ids[number]
                rows[number]["response_shift"] = round(shifted.shift, 4)
                rows[number]["shifted_tracking"] = round(shifted.tracking, 5)
            details["latencies"] = [(level, *each) for level, each in latencies(by_shift).items()]
        details["trials"] = sorted([*rows.values(), *of_rest], key=lambda row: row["trial"])
        return details

    def _by_shift(self, folds: Sequence[HeldOut], model: Model) -> list[Part]:
        """Return the tracking of each test segment, at each shift of the response."""
        assert self.column is not None
        levels = values_in(self.trials, self.column)
        by_level: dict[Value, list[tuple[int, Segment]]] = {}
        for number, fold in enumerate(folds):
            for segment in fold.segments:
                level = levels[segment.presentation.number]
                by_level.setdefault(level, []).append((number, segment))

        parts = []
        for level, of_level in by_level.items():
            for number, stand_in, segment in _in_several_folds(of_level, model.rate):
                tracking = TrialTracking(model.rate, n_shifts_at(model.rate))
                _track(tracking, segment, folds[number], model)
                if tracking.fields()["tracking"] is not None:
                    trial = segment.presentation.number
                    parts.append(Part.of(trial, level, stand_in, tracking, model.rate))
        return parts

    def _speech_ids(self, fold: HeldOut) -> dict[int, str]:
        """Name each trial's item, which is recognised by its sound, after its first trial."""
        presentations = sorted(fold.presentations, key=lambda each: each.number)
        starts = np.array([each.speech_index[0] for each in presentations])
        of_items: dict[int, str] = {}
        n_named: Counter[str] = Counter()  # a microphone gives one name to all its speech
        ids = {}
        for presentation, item in zip(presentations, number_items(starts, fold.rate), strict=True):
            if item not in of_items:
                name = _speech_id(self.trials[presentation.number])
                n_named[name] += 1
                of_items[item] = name if n_named[name] == 1 else f"{name} ({n_named[name]})"
            ids[presentation.number] = of_items[item]
        return ids

    def rest_rows(self, at_rest: Sequence[RestTrial], rule: StoppingRule) -> list[dict[str, Any]]:
        """Return a row for each trial of rest. Its tracking is that of its first talker."""
        rows = []
        for number, model, u, w, hypotheses in at_rest:
            trial = self.trials[number]
            tracking = TrialTracking(model.rate)
            tracking.add(u, w, hypotheses[:, :, 0], model.linear_evidence, hypotheses[:, :, -1])
            answer = stopped(talker_evidence_by_hop(model, model.rule, u, w, hypotheses), rule)
            is_right = math.isnan(answer["time"])
            rows.append(
                {
                    "trial": self.places[number],
                    "heard": None,
                    **trial_row(trial.marker, trial.metadata, tracking, is_right),
                    "best": None,
                    "candidates": len(trial.ignored),
                    "at_rest": True,
                }
            )
        return rows

    def _row(
        self, number: int, parts: list[_SegmentOfFold], model: Model, seed: int
    ) -> dict[str, Any]:
        trial = self.trials[number]
        tracking = TrialTracking(model.rate)
        for segment, mismatches, _ in parts:
            _track(tracking, segment, mismatches.fold, model)

        evidence, others = self._evidence(number, parts, seed)
        heard = _names_in(trial)[0]
        best = None
        is_right = None
        if len(evidence) > 1 and evidence.any():
            is_right = probability_correct(evidence, len(evidence)) > 0.5
            best = heard if is_right else dict(enumerate(others)).get(int(evidence[1:].argmax()))
        return {
            "trial": self.places[number],
            "heard": heard,
            **trial_row(trial.marker, trial.metadata, tracking, is_right),
            "best": best,
            "candidates": len(evidence) or None,
        }

    def _evidence(
        self, number: int, parts: list[_SegmentOfFold], seed: int
    ) -> tuple[Array, list[str | None]]:
        """Return the whole trial's evidence for each candidate, and the mismatched ones' names.

        The matched candidate's evidence comes first.
        """
        others = _names_in(self.trials[number])[1:]
        of_parts = []
        for segment, mismatches, calibration in parts:
            if not mismatches.tests(segment):
                continue
            rng = np.random.default_rng([seed, number])
            window, v, items = mismatches.whole(segment, QUALITY_CANDIDATES - 1, rng)
            others = [_names_in(self.trials[item.number])[0] for item in items] or others
            if window.w.any():
                totals, count = score(mismatches.fold.rule, window.u, window.w, v)
                of_parts.append(calibration.evidence(totals, count, mismatches.fold.rate))
        return np.sum(of_parts, axis=0) if of_parts else np.zeros(0), others

    def switching(
        self, folds: Sequence[HeldOut], calibrations: Sequence[Calibration], model: Model
    ) -> Switching | None:
        """Run auditory attention decoding (AAD) on live talkers' trials, blind to their cues.

        It goes from trial to trial as a live run would. Returns how well it followed the switches.
        """
        if isinstance(model.rule, Pattern):
            return None
        parts = _by_trial(folds, calibrations)
        tally = SwitchTally()
        ended = None  # the trial before: its talkers, and the second of its recording
        for number, trial in enumerate(self.trials):
            start = trial.live_at if isinstance(trial, MarkedTrial) else None
            if start is None or not trial.ignored or number not in parts:
                continue
            names = [str(name) for name in _names_in(trial)]
            order = np.argsort(names)
            talkers = sorted(names)
            if ended is None or ended[0] != talkers or abs(start - ended[1]) > LONGEST_BREAK:
                tally.interrupt()
                attention = Attention(len(names), ScoringOptions().talker_dwell, model.rate)
            ended = talkers, start + trial.brain.shape[0] / trial.sfreq

            for segment, mismatches, _ in parts[number]:
                responses = segment.hypotheses if model.ignored_speech else segment.talkers
                assert responses is not None
                evidence = model.talker_evidence_by(mismatches.fold.rule)
                edges = [*range(0, len(segment.w), round(HOP * model.rate)), len(segment.w)]
                for hop in (slice(*pair) for pair in pairwise(edges)):
                    of_hop = evidence.of(segment.u[hop], segment.w[hop], responses[hop])
                    if model.ignored_speech:  # else rest has no response; see `decoding.attention`
                        of_hop = against_rest(of_hop)
                    n_samples = hop.stop - hop.start
                    attention.update(of_hop[order], n_samples)
                    decoded = None if attention.attended is None else talkers[attention.attended]
                    tally.step(n_samples / model.rate, names[0], decoded, len(names))
        return tally.summary()


def _track(tracking: TrialTracking, segment: Segment, fold: HeldOut, model: Model) -> None:
    """Add a test segment to the neural tracking of its attended speech."""
    of_samples = model.linear_evidence_by(fold.rule)
    expected = segment.hypotheses
    if expected is None:
        tracking.add(segment.u, segment.w, fold.heard(segment), of_samples)
    else:
        attended, at_rest = expected[:, :, 0], expected[:, :, -1]
        tracking.add(segment.u, segment.w, attended, of_samples, at_rest)


def _in_several_folds(
    segments: Sequence[tuple[int, Segment]], rate: float
) -> Iterator[tuple[int, int, Segment]]:
    """Yield a level's segments with their fold, and the fold that stands in for it in `latency`.

    A latency is chosen on other folds. So a level that lies in only one, as test trials do, is
    dealt to several, and cut into pieces if it has too few segments for that.
    """
    if len({number for number, _ in segments}) > 1:
        yield from ((number, number, segment) for number, segment in segments)
        return
    stand_ins = cycle(range(N_STAND_IN_FOLDS))
    for number, segment in segments:
        n_wanted = math.ceil(N_STAND_IN_FOLDS / len(segments))
        n_pieces = max(min(n_wanted, int(len(segment.w) / rate / SHORTEST_PIECE)), 1)
        for start, stop in pairwise(np.linspace(0, len(segment.w), n_pieces + 1).astype(int)):
            yield number, next(stand_ins), segment.part(start, stop)


def _speech_id(trial: Trial) -> str:
    """Return a name for a trial's speech that is the same in every listener who heard it."""
    name = _names_in(trial)[0]
    if name is not None:
        return name
    speech = trial.speech.values if isinstance(trial.speech, Features) else trial.speech
    return hashlib.sha256(np.ascontiguousarray(speech, np.float32).data).hexdigest()[:ID_LENGTH]


def _by_trial(
    folds: Sequence[HeldOut], calibrations: Sequence[Calibration]
) -> dict[int, list[_SegmentOfFold]]:
    """Return each trial's test segments in order of time, by the trial's number."""
    parts = [
        _SegmentOfFold(segment, mismatches, calibration)
        for mismatches, calibration in zip(mismatches_of(folds), calibrations, strict=True)
        for segment in mismatches.fold.segments
    ]
    by_trial: dict[int, list[_SegmentOfFold]] = {}
    for part in sorted(parts, key=lambda part: part.segment.start):
        by_trial.setdefault(part.segment.presentation.number, []).append(part)
    return by_trial


def _names_in(trial: Trial) -> list[str | None]:
    """Return the names of a trial's speech and its ignored talkers: the markers', or the files'."""
    talkers = (trial.speech, *trial.ignored)
    if isinstance(trial, MarkedTrial) and trial.names:
        return list(trial.names[: len(talkers)])
    return [
        name_of(Path(each)) if isinstance(each, str | os.PathLike) else None for each in talkers
    ]
