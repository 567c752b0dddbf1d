"""Choosing the variant of the matched filter that suits a training set."""

from typing import Any

from rtdecode.methods.matched.group import MatchedGroup
from rtdecode.methods.matched.listener import MatchedOptions
from rtdecode.methods.matched.single import MatchedSingle
from rtdecode.methods.matched.unlabelled import MatchedUnlabelled
from rtdecode.methods.matched.wide import MatchedWide
from rtdecode.training.method import BaseMethod
from rtdecode.training.training_set import TrainingSet


class Matched(BaseMethod[MatchedOptions]):
    """A matched filter for a low-rank response in the whitened signal."""

    options_type = MatchedOptions

    @classmethod
    def for_training(cls, training: TrainingSet, options: MatchedOptions) -> BaseMethod[Any]:
        if training.has_candidates:
            return MatchedUnlabelled(MatchedSingle(options))
        if options.prior is not None:
            return MatchedSingle(options)
        if len(training.by_listener()) > 1:
            return MatchedGroup(options)
        if training.wide_groups:
            return MatchedWide(options)
        return MatchedSingle(options)
