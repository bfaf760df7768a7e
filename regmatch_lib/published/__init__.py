"""Matches on rank lists, people's own or fitted to published counts: read them, and compare policies."""

from regmatch_lib.published._counts import PublishedCounts, fit_rank_lists
from regmatch_lib.published._match import RankListMatch
from regmatch_lib.published._model import RankListModel, RankListPrediction
from regmatch_lib.published._policies import RankListComparison
from regmatch_lib.published._read import read_published_counts
from regmatch_lib.published._read_match import read_match

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.published._policies import (
    CHANGE,
    IN_THE_MATCH,
    PREFER,
    REST,
    RISES,
    RURAL,
    SEATS,
    SUBSIDY,
    WORSE,
    figures_of,
    source_of,
    variant_of,
)
from regmatch_lib.published._read import holds_published_counts
from regmatch_lib.published._read_match import holds_match
from regmatch_lib.published._usual import HOME_SHARE, at_usual_home_share, usual_rules

__all__ = [
    "PublishedCounts",
    "RankListComparison",
    "RankListMatch",
    "RankListModel",
    "RankListPrediction",
    "fit_rank_lists",
    "read_match",
    "read_published_counts",
]
