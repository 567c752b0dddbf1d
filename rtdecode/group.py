"""Response functions in source space, and their analysis over a group (Brodbeck et al., 2018)."""

from rtdecode.papers.brodbeck.decomposition import Components, sparse_components, ward_clusters
from rtdecode.papers.brodbeck.functions import response_functions
from rtdecode.papers.brodbeck.permutation import (
    Effect,
    contribution,
    lateralisation,
    response_effect,
)
from rtdecode.papers.brodbeck.responses import Responses
from rtdecode.papers.source_space import point_spread

__all__ = [
    "Components",
    "Effect",
    "Responses",
    "contribution",
    "lateralisation",
    "point_spread",
    "response_effect",
    "response_functions",
    "sparse_components",
    "ward_clusters",
]
