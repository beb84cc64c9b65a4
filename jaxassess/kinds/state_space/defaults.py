"""A state-space model that suits most stocks, for importers to start from."""

from collections.abc import Mapping, Sequence
from typing import Any

_OLD_AGES_WITH_ONE_F = 2
# Few fish are caught beyond this many ages, and a walk for each would be slow and poorly known.
_MOST_F_WALKS = 9


def model_content(
    *,
    title: str,
    years: Sequence[int],
    ages: Sequence[int],
    fbar_ages: Sequence[int],
    data: Mapping[str, Any],
    biology: Mapping[str, Any],
    indices: Mapping[str, Mapping[str, Any]],
) -> dict[str, Any]:
    """The content of a model file, ready for `tomli_w`.

    Args:
        years, ages, fbar_ages: each as first and last. The last age is a plus group. The years may run past
            the catches, to the last survey, if every table of biology but `catch_weight` does.
        data: the `[data]` table: `catch_at_age` (by year and age), and `index_at_age` (by year, index and
            age) or `indices` (by year and index), or both. Catches and indices of zero count as missing.
        biology: the `[biology]` table, as the statistical model's: `natural_mortality`, `maturity`, `weight`,
            and optionally `catch_weight`, `spawning_weight` and `spawning_time`.
        indices: the keys of each index. A survey at age has `by_age = [first, last]`, `timing`, and optionally
            `plus_group` and `label`. Any other has `units`, and `ages` unless it is of spawning biomass.
    """
    first, last = int(ages[0]), int(ages[1])
    flat_from = min(last - _OLD_AGES_WITH_ONE_F + 1, first + _MOST_F_WALKS - 1)
    return {
        "format_version": 1,
        "kind": "state-space",
        "title": title,
        "years": [int(year) for year in years],
        "ages": [first, last],
        "fbar_ages": [int(age) for age in fbar_ages],
        "data": dict(data),
        "biology": dict(biology),
        "recruitment": {"curve": "random_walk"},
        "fishing": {"groups": {"oldest": [flat_from, last]}},
        "catch": {"sd": _youngest_apart(first, last)},
        "indices": {name: _index(index) for name, index in indices.items()},
    }


def _youngest_apart(first: int, last: int) -> dict[str, Any]:
    """The youngest age is usually the worst sampled."""
    return {"groups": {"older": [first + 1, last]} if last - first >= 2 else "all"}


def _index(stated: Mapping[str, Any]) -> dict[str, Any]:
    if "by_age" not in stated:
        return dict(stated)
    first, last = (int(age) for age in stated["by_age"])
    return {"sd": _youngest_apart(first, last), **stated}
