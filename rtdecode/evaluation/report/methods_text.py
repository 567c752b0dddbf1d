"""A paragraph of methods for a paper, from what an evaluation really did, with its references."""

from collections.abc import Iterator
from typing import Any

from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.verdict import overall
from rtdecode.training.cross_validation import MAX_NESTED_FOLDS
from rtdecode.training.folds import GAP
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.registry import CHOOSE_ON_ALL_FOLDS

MODELS = {
    "matched": (
        "a matched filter: the signal was whitened by a vector autoregression, a low-rank forward "
        "response was fitted by penalised least squares, and each candidate was scored by its "
        "Gaussian log-likelihood ratio"
    ),
    "cca": "canonical correlation analysis with lags on both sides (de Cheveigné et al., 2018)",
    "trf": "a backward model, fitted by ridge regression (Crosse et al., 2016)",
    "channel-cca": "a canonical correlation analysis for each channel (Koskinen et al., 2012)",
    "mixture-cca": "a Bayesian mixture of CCAs for each channel (Koskinen et al., 2012)",
    "ica": "cross-correlation with independent components or sources (Deng et al., 2013)",
    "kernel": "kernel ridge regression (Nora et al., 2020)",
    "boosting": "forward response functions, fitted by boosting (Brodbeck et al., 2018)",
    "forward-ridge": "forward response functions, fitted by ridge regression (Crosse et al., 2016)",
    "mcca": "a backward model on multiway canonical components (de Cheveigné et al., 2019)",
}
# Keyed by the citation as it appears in the text.
REFERENCES = {
    "Brodbeck et al., 2018": (
        "Brodbeck, C., Presacco, A. and Simon, J. Z. (2018). Neural source dynamics of brain "
        "responses to continuous stimuli: speech processing from acoustics to comprehension. "
        "NeuroImage 172, 162–174."
    ),
    "Crosse et al., 2016": (
        "Crosse, M. J., Di Liberto, G. M., Bednar, A. and Lalor, E. C. (2016). The multivariate "
        "temporal response function (mTRF) toolbox. Frontiers in Human Neuroscience 10, 604."
    ),
    "de Cheveigné et al., 2018": (
        "de Cheveigné, A. et al. (2018). Decoding the auditory brain with canonical component "
        "analysis. NeuroImage 172, 206–216."
    ),
    "de Cheveigné et al., 2019": (
        "de Cheveigné, A. et al. (2019). Multiway canonical correlation analysis of brain data. "
        "NeuroImage 186, 728–740."
    ),
    "Deng et al., 2013": (
        "Deng, S., Srinivasan, R. and D'Zmura, M. (2013). Cortical signatures of heard and "
        "imagined speech envelopes. Working paper, University of California at Irvine."
    ),
    "Fuglsang et al., 2018": (
        "Fuglsang, S. A., Wong, D. D. E. and Hjortkjær, J. (2018). EEG and audio dataset for "
        "auditory attention decoding. Zenodo, record 1199011."
    ),
    "Holm, 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65–70."
    ),
    "Korn and Graubard, 1998": (
        "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small "
        "expected number of positive counts estimated from survey data. Survey Methodology 24, "
        "193–201."
    ),
    "Koskinen et al., 2012": (
        "Koskinen, M. et al. (2012). Identifying fragments of natural speech from the listener's "
        "MEG signals. Human Brain Mapping, doi:10.1002/hbm.22004."
    ),
    "Nora et al., 2020": (
        "Nora, A. et al. (2020). Dynamic time-locking mechanism in the cortical representation of "
        "spoken words. eNeuro, doi:10.1523/ENEURO.0475-19.2020."
    ),
    "Vanthornhout et al., 2018": (
        "Vanthornhout, J., Decruy, L., Wouters, J., Simon, J. Z. and Francart, T. (2018). Speech "
        "intelligibility predicted from neural entrainment of the speech envelope. Journal of the "
        "Association for Research in Otolaryngology 19, 181–191."
    ),
}


def methods_paragraph(evaluation: BaseEvaluation) -> tuple[str, list[str]]:
    """Return the methods paragraph, and the references that it cites."""
    settings = evaluation.settings
    sentences = [f"Speech was identified with rtdecode {settings['versions']['rtdecode']}."]
    for method in settings["methods"]:
        results = [result for result in evaluation.results if result["method"] == method]
        sentences += _about_model(method, results, settings)
    sentences += _about_validation(settings)
    sentences += _about_statistics(evaluation)
    sentences += _about_levels(evaluation)
    text = " ".join(sentences)
    return text, [reference for words, reference in REFERENCES.items() if words in text]


def _about_model(method: str, results: list[Result], settings: dict[str, Any]) -> Iterator[str]:
    if method in settings.get("models", ()):
        yield f'The model "{method}" was fitted beforehand, and tested as it was.'
        return
    yield f'The model "{method}" was {MODELS.get(method, "a method of our own")}.'
    fits = [result["fitted"] for result in results if result.get("fitted")]
    if not fits:
        return
    fit = fits[0]
    if "rate" in fit:
        counts = _listed(sorted({each["channels"] for each in fits}), "or")
        yield f"For it, {counts} channels were resampled to {fit['rate']:g} Hz."
    low, high = fit["band"]
    yield (
        f"They were filtered causally from {low:g} to {high:g} Hz, at first order, and faulty "
        "channels were filled in from the others."
    )
    lags = dict.fromkeys(tuple(each["lags"]) for each in fits)
    spans = [f"{1000 * first:.0f} to {1000 * last:.0f}" for first, last in lags]
    yield (
        f"The speech's features were {_listed([f'“{name}”' for name in fit['features']])}, at lags "
        f"of {_listed(spans)} ms."
    )
    options = settings["options"]
    if "shapes" in fit and options.get("shapes", True) and not {"ridge", "prior"} & set(options):
        yield (
            "A prior on the response's shape, from public EEG (Fuglsang et al., 2018), was used "
            "where cross-validation did not speak against it."
        )
    if "prior" in options:
        yield "A group's model served as a prior."
    if any("sound_delay" in each for each in fits):
        yield "A delay of the sound that was found in training was allowed for."


def _about_validation(settings: dict[str, Any]) -> Iterator[str]:
    if settings["test"] == "pairs":
        yield "Every pair of items was left out of training in turn, and then identified."
    elif settings.get("partitions"):
        yield (
            f"Each item's trials were split at random into a training and a test half, "
            f"{settings['partitions']} times."
        )
    elif settings["test"] == "repeats":
        yield "Each model was tested on separate trials, from the whole of each item."
    else:
        n_folds = max(settings["folds"], MIN_FOLDS)
        yield (
            f"Accuracy was cross-validated in {n_folds} folds. Each held out every presentation of "
            f"a stretch of speech, and within a trial {GAP:g} s on each side of it."
        )
        yield from _about_choices(settings["methods"], n_folds)
        yield (
            "In a match-mismatch test on windows that did not overlap, the heard speech was set "
            "against other speech, or against the trial's other talkers."
        )


def _about_choices(methods: list[str], n_folds: int) -> Iterator[str]:
    """Yield how settings such as the ridge were kept apart from the test folds."""
    on_all_folds = [f'"{method}"' for method in methods if method in CHOOSE_ON_ALL_FOLDS]
    if on_all_folds:
        yield f"Settings of {' and '.join(on_all_folds)} were chosen with the help of all folds."
    if len(on_all_folds) < len(methods):
        subject = "Any other settings" if on_all_folds else "Any settings"
        if n_folds <= MAX_NESTED_FOLDS:
            yield f"{subject} were chosen by nested cross-validation, without the tested fold."
        else:
            yield f"{subject} were chosen by the scores of the other folds."


def _about_statistics(evaluation: BaseEvaluation) -> Iterator[str]:
    settings = evaluation.settings
    results = overall(evaluation)
    row = results[0]["accuracy"][0]
    if settings["test"] != "pairs":
        yield (
            "Intervals and tests against chance were binomial, with an effective number of "
            "answers that allows for their dependence (Korn and Graubard, 1998)."
        )
    elif settings["permutations"]:
        yield f"The p-value came from {settings['permutations']} relabellings of the items."
    controls = {"reversed": "with one side reversed", "mismatched": "with mismatched speech"}
    used = [words for name, words in controls.items() if row.get(name) is not None]
    if used:
        yield f"As controls, the test was repeated {_listed(used)}."
    is_group = results[0]["listener"] == EVERYONE
    if is_group:
        yield "The group's accuracy is the mean over listeners, with Student's interval."
    if len(results) > 1:
        test = "Wilcoxon's signed-rank test" if is_group else "a z-test of two proportions"
        yield f"Conditions were compared by {test}, with Holm's correction (Holm, 1979)."


def _listed(items: list[Any], last_word: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {last_word} {last}" if others else last


def _about_levels(evaluation: BaseEvaluation) -> Iterator[str]:
    results = [result for result in overall(evaluation) if "by" in result]
    if not results:
        return
    by = results[0]["by"]
    unit = "listeners, paired" if "listeners" in results[0] else "trials"
    yield (
        f"One model served all levels of “{by['column']}”. Each trial's tracking index was the "
        "gain of the predicted response in its held-out signal. Levels were compared by t-tests "
        f"over {unit}, corrected for their number (Holm, 1979)."
    )
    if by["threshold"] is not None:
        how = "the jackknife" if "listeners" in results[0] else "the profile likelihood"
        yield (
            "The threshold is the midpoint of a sigmoid that rises from zero, fitted to the "
            f"levels' mean tracking (Vanthornhout et al., 2018), with its interval by {how}."
        )
