"""The match-mismatch test: held-out windows, their mismatched candidates, and their scores.

Each decision window of held-out signal is scored against the *matched* candidate, which was heard,
and against *mismatched* segments of other speech, by the rule that runs live.

Live, all the candidates begin at the trial's onset. Every brain responds to a sound's beginning,
whatever follows it. So a mismatched segment must stand at the same time since its onset as the true
speech does, or else the onset response alone would distinguish the two. There are two ways to do
so.

- A trial is one *item* among several. Its mismatched candidates are other items of about its
  length, at the same time since their onsets, and silent once they have ended. Its windows begin at
  its onset.
- A trial is a *long* one, with few others like it. Its windows and its mismatched segments are then
  stretches that are clear of any onset and any end.

A window never spans two trials, as none does live.

Throughout, u is the brain variates, w the samples' weights, and v the speech variates of several
candidates, as samples × variates × candidates. The first candidate is the matched one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import comb
from typing import Any, NamedTuple

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.models.rules import Rule
from rtdecode.models.running_sums import MIN_WEIGHT, demote_silent
from rtdecode.support.arrays import Array
from rtdecode.training.dataset import Presentation
from rtdecode.training.held_out import HeldOut, Segment
from rtdecode.training.repeats import number_items

CLEAR = 2.0  # seconds after an onset, by which the response to it and the filters' ringing are over
SHORT = 7.0  # seconds; a shorter trial leaves no window of 5 s that is clear of its onset
ENOUGH_ITEMS = 9  # other items, with which even a long trial is an item
LENGTH_FACTOR = 2.0  # by which the lengths of rival items differ at most
SPACING = 0.75  # seconds between the starts of two stretches, for them to count as other speech
SLACK = 0.1  # seconds by which a segment or a sound may fall short, and still count as whole
MIN_COVERAGE = 0.5  # the share of a window's samples that must be there for it to be tested
LEAST_TESTED = 0.25  # the share of the usable signal that windows of some length must test
SILENCE = -1  # stands for a row of the speech's variates where a mismatched item has ended


class Window(NamedTuple):
    """A decision window: the samples `start` to `stop` since the onset of a segment's trial.

    Windows on the same speech have the same `cluster`, and are easy or hard together.
    """

    segment: Segment
    start: int
    stop: int
    cluster: int

    @property
    def is_of_an_item(self) -> bool:
        """Whether its candidates all begin at its trial's onset, as items and talkers do."""
        return self.cluster < 0

    @property
    def rows(self) -> slice:
        """The window's rows within its test segment."""
        return slice(self.start - self.segment.start, self.stop - self.segment.start)

    @property
    def speech_start(self) -> int:
        """The speech index of its first sample."""
        return int(self.segment.presentation.speech_index[self.start])

    @property
    def u(self) -> Array:
        return self.segment.u[self.rows]

    @property
    def w(self) -> Array:
        return self.segment.w[self.rows]

    @property
    def n_usable(self) -> int:
        """How many of its samples are not missing."""
        return int(np.count_nonzero(self.w))

    @property
    def is_covered(self) -> bool:
        """Whether enough of its signal is there for it to be tested."""
        return self.n_usable >= MIN_COVERAGE * (self.stop - self.start)


class Mismatches:
    """Cut a fold into decision windows, and draw the mismatched candidates for each.

    With `among_talkers`, only trials of several talkers are tested, and among those talkers.
    """

    def __init__(self, fold: HeldOut, among_talkers: bool = False) -> None:
        self.fold = fold
        self.among_talkers = among_talkers
        self._spacing = round(SPACING * fold.rate)
        self._slack = round(SLACK * fold.rate)
        self._segments = list(filter(self.tests, fold.segments))

        # Each item is offered as its longest presentation.
        presentations = fold.presentations
        items = number_items(np.array([each.speech_index[0] for each in presentations]), fold.rate)
        self._item_of = dict(zip(presentations, items.tolist(), strict=True))
        longest = {self._item_of[each]: each for each in sorted(presentations, key=len)}
        offered = [longest[item] for item in range(len(longest))]
        self._offered = offered
        self._first_rows = np.array([each.first_row for each in offered])
        self._lengths = np.array([len(each) for each in offered])
        self._sound_lengths = np.array([each.n_sounding for each in offered])

        # The ring holds each sample of the distinct speech once, if it is clear in some trial.
        spans = [self._clear_span(each) for each in offered]
        rows = [
            each.first_row + np.arange(*span) for each, span in zip(offered, spans, strict=True)
        ]
        indices = [
            each.speech_index[slice(*span)] for each, span in zip(offered, spans, strict=True)
        ]
        self._ring_index, firsts = np.unique(np.concatenate(indices), return_index=True)
        self._ring = np.concatenate(rows)[firsts]

    def tests(self, segment: Segment) -> bool:
        """Return whether a segment takes part in the test."""
        return segment.talkers is not None or not self.among_talkers

    def windows(self, length: int, step: int | None = None) -> Iterator[Window]:
        """Yield those of `all_windows` that have enough signal to be tested."""
        return (window for window in self.all_windows(length, step) if window.is_covered)

    def all_windows(self, length: int, step: int | None = None) -> Iterator[Window]:
        """Yield windows of `length` samples, which by default do not overlap.

        An item that is shorter gives one window, of all of it.
        """
        for segment in self._segments:
            first, last = self._span(segment)
            bounds = [(at, at + length) for at in range(first, last - length + 1, step or length)]
            if not bounds and self._is_whole_item(segment):
                bounds = [(first, last)]
            yield from self._windows_at(segment, bounds, length)

    def windows_within_sound(self, length: int) -> Iterator[Window]:
        """Yield windows of about `length` samples, which no response to an item's end can reach."""
        for segment in self._segments:
            first, last = self._span(segment)
            last = min(last, self._safe_length(segment.presentation.n_sounding))
            n_windows = max(round((last - first) / length), 1)
            edges = np.linspace(first, last, n_windows + 1).astype(int).tolist()
            if last - first >= min(length, segment.presentation.n_sounding) / 4:
                windows = self._windows_at(segment, list(pairwise(edges)), length)
                yield from (window for window in windows if window.is_covered)

    def longest_window(self) -> tuple[int, int]:
        """Return the samples of the longest window that fits, and of the longest whole item."""
        spans = [(self._span(segment), self._is_whole_item(segment)) for segment in self._segments]
        lengths = [last - first for (first, last), _ in spans]
        of_items = [last - first for (first, last), is_whole in spans if is_whole]
        return max(lengths, default=0), max(of_items, default=0)

    def n_available(self, window: Window) -> int:
        """Return how many mismatched candidates there are for a window."""
        if self.among_talkers:
            assert window.segment.talkers is not None
            return window.segment.talkers.shape[2] - 1
        rivals = self._rivals(window.segment.presentation)
        return len(self._ring) // self._spacing - 1 if rivals is None else len(rivals)

    def candidates(
        self,
        window: Window,
        n_mismatched: int,
        rng: np.random.Generator,
        still_sounding: bool = False,
    ) -> Array:
        """Return samples × variates × candidates: the matched speech, then the mismatched.

        With `still_sounding`, no mismatched item has ended by the window's end. With an `rng` in
        the same state, a smaller `n_mismatched` gives the first candidates of a larger one.
        """
        if self.among_talkers:
            assert window.segment.talkers is not None
            return np.ascontiguousarray(window.segment.talkers[window.rows])
        rivals = self._rivals(window.segment.presentation)
        if rivals is None:
            n_shifts = self.n_available(window)
            multiples = 1 + rng.permutation(n_shifts)[:n_mismatched]
            return self._shifted(window, multiples * self._spacing)
        if still_sounding:
            lasts = self._safe_length(self._sound_lengths[rivals]) + self._slack >= window.stop
            rivals = rivals[lasts]
        return self._aligned(window, rng.permutation(rivals)[:n_mismatched])

    def whole(
        self, segment: Segment, n_mismatched: int, rng: np.random.Generator
    ) -> tuple[Window, Array, list[Presentation]]:
        """Return a segment's whole testable window, its candidates, and the mismatched items.

        With an `rng` in the same state, the other segments of its trial get the same mismatches.
        """
        first, last = self._span(segment)
        window = Window(segment, first, max(first, last), cluster=0)
        rivals = self._rivals(segment.presentation)
        if self.among_talkers or rivals is None:
            return window, self.candidates(window, n_mismatched, rng), []
        items = rng.permutation(rivals)[:n_mismatched]
        return window, self._aligned(window, items), [self._offered[item] for item in items]

    def against_all(self, window: Window) -> Array:
        """Return the true speech, and every other item or fragment of the window's length."""
        rivals = self._rivals(window.segment.presentation)
        if rivals is not None:
            return self._aligned(window, rivals)
        length = window.stop - window.start
        return self._shifted(window, length * np.arange(1, len(self._ring) // length))

    def heard_in(self, windows: Sequence[Window], length: int) -> Array:
        """Return samples × variates × windows of their true speech, with silence after it.

        The windows may be those of other folds of the same trials.
        """
        offsets = np.arange(length)[:, None]
        onsets = {
            presentation.number: presentation.first_row for presentation in self.fold.presentations
        }
        first_rows = [
            onsets[window.segment.presentation.number] + window.start for window in windows
        ]
        lengths = [window.stop - window.start for window in windows]
        rows = np.minimum(offsets + first_rows, len(self.fold.v) - 1)
        return self._gathered(np.where(offsets < lengths, rows, SILENCE))

    def _rivals(self, presentation: Presentation) -> Array | None:
        """Return the other items of about a trial's length, or None if it is a long trial."""
        item = self._item_of[presentation]
        ratios = self._lengths / self._lengths[item]
        is_rival = (ratios <= LENGTH_FACTOR) & (ratios >= 1 / LENGTH_FACTOR)
        is_rival[item] = False
        n_needed = 1 if presentation.n_sounding < SHORT * self.fold.rate else ENOUGH_ITEMS
        return np.flatnonzero(is_rival) if is_rival.sum() >= n_needed else None

    def _begins_at_onset(self, presentation: Presentation) -> bool:
        return self.among_talkers or self._rivals(presentation) is not None

    def _clear_span(self, presentation: Presentation) -> tuple[int, int]:
        return min(
            round(CLEAR * self.fold.rate), presentation.n_sounding // 4
        ), presentation.n_sounding

    def _span(self, segment: Segment) -> tuple[int, int]:
        """Return the samples since the onset between which a segment's windows lie."""
        if self._begins_at_onset(segment.presentation):
            return segment.start, segment.stop
        first, last = self._clear_span(segment.presentation)
        return max(first, segment.start), min(last, segment.stop)

    def _safe_length(self, n_sounding: Any) -> Any:
        """Return the samples of a sound in which the brain filter cannot yet see its end."""
        return np.maximum(n_sounding - max(self.fold.lag, 0), n_sounding // 2)

    def _is_whole_item(self, segment: Segment) -> bool:
        presentation = segment.presentation
        lasts = segment.stop + self._slack >= self._safe_length(presentation.n_sounding)
        return self._begins_at_onset(presentation) and segment.start <= self._slack and bool(lasts)

    def _windows_at(
        self, segment: Segment, bounds: Sequence[tuple[int, int]], length: int
    ) -> Iterator[Window]:
        presentation = segment.presentation
        is_item = self._begins_at_onset(presentation)
        for start, stop in bounds:
            middle = (start + stop) // 2
            if is_item:  # items get the negative numbers, and stretches of long speech the others
                cluster = -1 - self._item_of[presentation] - len(self._lengths) * (middle // length)
            else:
                cluster = int(presentation.speech_index[middle]) // length
            yield Window(segment, start, stop, cluster)

    def _aligned(self, window: Window, items: Array) -> Array:
        since_onset = np.arange(window.start, window.stop)[:, None]
        rows = self._first_rows[items] + since_onset
        return self._with_truth(window, np.where(since_onset < self._lengths[items], rows, SILENCE))

    def _shifted(self, window: Window, shifts: Array) -> Array:
        heard = window.segment.presentation.speech_index[window.start : window.stop]
        in_ring = np.searchsorted(self._ring_index, heard)[:, None]
        return self._with_truth(window, self._ring.take(in_ring + shifts, mode="wrap"))

    def _with_truth(self, window: Window, mismatched_rows: Array) -> Array:
        true_rows = window.segment.presentation.first_row + np.arange(window.start, window.stop)
        return self._gathered(np.column_stack([true_rows, mismatched_rows]))

    def _gathered(self, rows: Array) -> Array:
        """Return samples × variates × candidates, for samples × candidates of rows."""
        v = self.fold.v
        gathered = np.zeros((len(rows), v.shape[1], rows.shape[1]), v.dtype)
        _gather(v, rows, gathered)
        return gathered


@compiled
def _gather(v: Array, rows: Array, gathered: Array) -> None:
    for t in range(len(rows)):
        for candidate in range(rows.shape[1]):
            if rows[t, candidate] != SILENCE:
                for variate in range(v.shape[1]):
                    gathered[t, variate, candidate] = v[rows[t, candidate], variate]


def mismatches_of(folds: Sequence[HeldOut]) -> list[Mismatches]:
    """Return each fold's Mismatches: among talkers, as live, if any trial had several."""
    among_talkers = any(segment.talkers is not None for fold in folds for segment in fold.segments)
    return [Mismatches(fold, among_talkers) for fold in folds]


def most_candidates(folds: Sequence[Mismatches], length: int) -> int:
    """Return how many candidates the speech offers for a typical window of `length` samples."""
    available = [
        mismatches.n_available(window)
        for mismatches in folds
        for window in mismatches.windows(length)
    ]
    return 1 + int(np.median(available or [0]))


def window_lengths(
    folds: Sequence[Mismatches], wanted: Sequence[float], if_whole: bool = False
) -> list[float]:
    """Return the `wanted` window lengths that fit the test segments, in seconds.

    The first that does not fit is replaced by the length of the longest whole item, if that is over
    1.2 times the last that does. A length is also left out if nearly all its windows miss too much
    of their signal, unless the question is which would fit `if_whole`.
    """
    rate = folds[0].fold.rate
    longest, longest_item = np.max([mismatches.longest_window() for mismatches in folds], axis=0)
    fitting = [seconds for seconds in sorted(wanted) if round(seconds * rate) <= longest]
    whole = math.ceil(4 * longest_item / rate) / 4  # rounded up to the usual step (hop)
    if len(fitting) < len(wanted) and whole > 1.2 * max(fitting, default=0):
        fitting.append(whole)
    if if_whole:
        return fitting
    return [seconds for seconds in fitting if _has_enough_windows(folds, round(seconds * rate))]


def _has_enough_windows(folds: Sequence[Mismatches], length: int) -> bool:
    """Return whether the windows that can be tested hold enough of the signal that all do."""
    windows = [window for mismatches in folds for window in mismatches.all_windows(length)]
    n_usable = sum(window.n_usable for window in windows)
    n_tested = sum(window.n_usable for window in windows if window.is_covered)
    return n_tested > LEAST_TESTED * n_usable


class ScoredWindow(NamedTuple):
    """A decision window, with the total score of each of its candidates."""

    window: Window
    totals: Array  # the matched candidate's first
    weight: float  # Σw


def score(rule: Rule, u: Array, w: Array, v: Array) -> tuple[Array, float]:
    """Return each candidate's total over all these samples, as a Decoder ranks it, and Σw."""
    sums = rule.new_sums(v.shape[2])
    rule.add(sums, u, w, v)
    return totals_of(rule, sums, v.shape[2])


def totals_of(rule: Rule, sums: Array, n_candidates: int) -> tuple[Array, float]:
    """Return each candidate's total, and Σw, from a rule's running sums."""
    scores, power = np.empty((2, n_candidates))
    weight = max(rule.score(sums, np.zeros_like(sums), scores, power), MIN_WEIGHT)
    demote_silent(scores, power)
    return rule.totals(scores, weight), weight


def score_window(
    rule: Rule, window: Window, v: Array, signal: Window | None = None
) -> ScoredWindow:
    """Score a window's candidates `v`. For a control, give another window's `signal`."""
    signal = signal or window
    n_samples = min(len(v), len(signal.w))
    totals, weight = score(rule, signal.u[:n_samples], signal.w[:n_samples], v[:n_samples])
    return ScoredWindow(window, totals, weight)


def score_windows(
    mismatches: Mismatches,
    windows: Iterable[Window],
    n_mismatched: int,
    rng: np.random.Generator,
    still_sounding: bool = False,
) -> Iterator[ScoredWindow]:
    """Score each window against up to `n_mismatched` mismatched candidates, if it has any."""
    for window in windows:
        v = mismatches.candidates(window, n_mismatched, rng, still_sounding)
        if v.shape[2] > 1:
            yield score_window(mismatches.fold.rule, window, v)


def probability_correct(totals: Array, n_candidates: int) -> float:
    """Return the match-mismatch accuracy of one window, averaged over its mismatched candidates.

    That is the probability that the matched candidate wins against k = `n_candidates` − 1 that are
    drawn from all N mismatched ones. If it beats b of those and ties with none, this is

        C(b, k) / C(N, k)

    A tie is broken by lot. So with t ties, it is the mean of that over b, b + 1, ..., b + t.
    """
    matched, mismatched = totals[0], totals[1:]
    n_beaten = int(np.count_nonzero(matched > mismatched))
    n_tied = int(np.count_nonzero(matched == mismatched))
    n_drawn = n_candidates - 1
    n_winning_draws = sum(comb(n_beaten + won, n_drawn) for won in range(n_tied + 1))
    return n_winning_draws / ((n_tied + 1) * comb(len(mismatched), n_drawn))
