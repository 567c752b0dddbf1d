"""A paragraph of methods for a paper, from what an evaluation really did, with its references."""

from collections.abc import Iterator
from typing import Any

from rtdecode.evaluation.conditions import KNOWN
from rtdecode.evaluation.report.model_text import about_model, listed
from rtdecode.evaluation.report.references import REFERENCES
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.verdict import differences, overall
from rtdecode.signals.info import AXIAL
from rtdecode.training.cross_validation import MAX_NESTED_FOLDS
from rtdecode.training.folds import GAP
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.quality import TEST_WINDOW
from rtdecode.training.registry import CHOOSE_ON_ALL_FOLDS


def methods_paragraph(evaluation: BaseEvaluation) -> tuple[str, list[str]]:
    """Return the methods paragraph, and the references that it cites."""
    settings = evaluation.settings
    results = overall(evaluation)
    sentences = list(_about_task(evaluation))
    for name in settings["methods"]:
        of_method = [result for result in evaluation.results if result["method"] == name]
        fits = [result["fitted"] for result in of_method if result.get("fitted")]
        sentences += about_model(name, fits, is_fixed=name in settings.get("models", ()))
    if settings["sensor_groups"]:
        sentences.append(
            f"Each of {listed(map(_quoted, settings['sensor_groups']))} was analysed alone."
        )
    sentences += _about_validation(settings, results)
    sentences += _about_statistics(evaluation)
    sentences += _about_levels(results)
    text = " ".join(sentences)
    return text, [reference for words, reference in REFERENCES.items() if words in text]


def _quoted(name: str) -> str:
    return f"“{name}”"


def _about_task(evaluation: BaseEvaluation) -> Iterator[str]:
    first = overall(evaluation)[0]
    types = {
        kind for each in evaluation.results for kind in each.get("fitted", {}).get("ch_types", ())
    }
    modalities = ["MEG"] if types & {"mag", "grad", "meg", AXIAL} else []
    modalities += ["EEG"] if "eeg" in types else []
    signal = listed(modalities) if modalities else "brain signal"
    whose = f"{first['listeners']} listeners" if "listeners" in first else "one listener"
    what = "The heard speech was identified"
    if any("talkers" in result for result in evaluation.results):
        what = "Auditory attention was decoded"
    version = evaluation.settings["versions"]["rtdecode"]
    yield f"{what} from the {signal} of {whose}, with rtdecode {version}."
    if evaluation.failures:
        yield f"Another {len(evaluation.failures)} could not be evaluated."


def _about_validation(settings: dict[str, Any], results: list[Result]) -> Iterator[str]:
    fitted_here = [name for name in settings["methods"] if name not in settings.get("models", ())]
    rows = [row for result in results for row in result["accuracy"]]
    counts = listed(sorted(row["candidates"] for row in rows), "or")
    if settings["test"] == "pairs":
        which = " that the item table allows" if settings["item_table"] else ""
        yield f"Each pair of items{which} was left out of training, and matched to its responses."
    elif settings["test"] == "repeats":
        if settings.get("partitions"):
            yield (
                "A model was trained on a random half of each item's trials and tested on others, "
                f"{settings['partitions']} times."
            )
        elif fitted_here:
            yield "Each model was trained on one set of trials, and tested on another."
        repeats = listed(sorted(row["repeats"] for row in rows), "or")
        yield f"Whole items were identified among {counts}, from {repeats} of their presentations."
    else:
        if fitted_here:
            yield from _about_folds(fitted_here, max(settings["folds"], MIN_FOLDS), results)
        windows = listed([f"{each:g}" for each in sorted(row["window"] for row in rows)])
        choice = f"the heard speech was chosen among {counts} candidates (match-mismatch)"
        if "talkers" in results[0]:
            choice = f"the attended talker was chosen among the trial's {counts}"
        yield f"In decision windows of {windows} s that did not overlap, {choice}."


def _about_folds(methods: list[str], n_folds: int, results: list[Result]) -> Iterator[str]:
    yield (
        f"Accuracy was cross-validated in {n_folds} folds. Each held out every presentation of a "
        f"stretch of speech, and within a trial {GAP:g} s on each side of it."
    )
    if any(result.get("speech") == KNOWN for result in results):
        yield "For known items, the folds held out presentations instead."
    on_all_folds = [method for method in methods if method in CHOOSE_ON_ALL_FOLDS]
    if on_all_folds:
        names = listed(map(_quoted, on_all_folds))
        yield f"Settings of {names} were chosen with the help of all folds."
    if len(on_all_folds) < len(methods):
        subject = "Any other settings" if on_all_folds else "Any settings"
        if n_folds <= MAX_NESTED_FOLDS:
            yield f"{subject} were chosen by nested cross-validation, without the tested fold."
        else:
            yield f"{subject} were chosen by the scores of the other folds."


def _about_statistics(evaluation: BaseEvaluation) -> Iterator[str]:
    settings = evaluation.settings
    results = overall(evaluation)
    is_group = results[0]["listener"] == EVERYONE
    if settings["test"] == "windows" and "is_cross_validated" not in results[0]:
        yield "Its intervals and tests are those of that release."
    elif settings["test"] == "windows":
        is_cross_validated = any(result["is_cross_validated"] for result in results)
        yield (
            "Each listener's neural tracking was tested by the rank of the true speech among the "
            f"other candidates, in windows of about {TEST_WINDOW:g} s. Their accuracies have "
            "Wilson's score intervals with a cluster-robust variance, and binomial tests with an "
            "effective number of answers (Korn and Graubard, 1998). These allow for repeated "
            f"speech{', and for the dependence between folds' if is_cross_validated else ''}."
        )
    elif settings["test"] == "repeats":
        once = ", and all partitions as one" if settings.get("partitions") else ""
        yield (
            "A listener's accuracies have Clopper-Pearson intervals and exact binomial tests, "
            f"which count the test trials as independent{once}."
        )
    elif settings["permutations"]:
        yield f"Each p-value came from {settings['permutations']} relabellings of the items."

    row = results[0]["accuracy"][0]
    controls = {
        "reversed": "with one side reversed in time",
        "mismatched": "with mismatched speech",
    }
    used = [words for name, words in controls.items() if row.get(name) is not None]
    if used:
        yield f"As controls, the test was repeated {listed(used)}."
    if is_group:
        with_interval = "" if row["low"] is None else ", with Student's interval"
        yield f"The group's accuracy is the mean over listeners{with_interval}."
    if is_group and row["p_value"] is not None:
        yield "It was tested by a t-test of the z-scores of the listeners' p-values."
    n_comparisons = len(differences(evaluation))
    if n_comparisons:
        test = "Wilcoxon's signed-rank test" if is_group else "a z-test of two proportions"
        corrected = ", with Holm's correction (Holm, 1979)" if n_comparisons > 1 else ""
        yield f"The models' accuracies were compared by {test}{corrected}."


def _about_levels(results: list[Result]) -> Iterator[str]:
    each = [result["by"] for result in results if "by" in result]
    if not each or "unit" not in each[0]:  # an earlier release knew of neither latencies nor items
        return
    is_group = "listeners" in results[0]
    yield (
        f"One model served all levels of “{each[0]['column']}”. A trial's tracking index was the "
        "gain of the predicted response in its held-out signal, at a latency that was estimated "
        "for its level from other held-out signal."
    )
    n_contrasts = max(sum(one["measure"] == "tracking" for one in by["contrasts"]) for by in each)
    if n_contrasts:
        how = "paired t-tests over listeners" if is_group else "t-tests"
        corrected = ", and corrected for their number (Holm, 1979)" if n_contrasts > 1 else ""
        yield f"Levels were compared by {how}, with the items as a random effect{corrected}."
    if any(by["threshold"] is not None for by in each):
        how = "the jackknife" if is_group else "the profile likelihood"
        yield (
            "The threshold is the midpoint of a sigmoid that rises from zero, fitted to the "
            f"levels' mean tracking (Vanthornhout et al., 2018), with its interval by {how}."
        )
