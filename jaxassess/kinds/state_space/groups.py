"""Which ages share each parameter, and the checks on its setting."""

from typing import Any, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Int
from jaxassess.io import grids
from jaxassess.io.documents import Document


class Grouping(NamedTuple):
    """Groups in order of age."""

    of_age: Int[Array, " age"]
    """For each of the model's ages, its group, or -1 where the parameter does not apply."""
    labels: list[str] | None
    """None if all ages are one unnamed group."""

    @property
    def size(self) -> int:
        return int(self.of_age.max()) + 1


def grouping(document: Document, key: str, groups: Any, ages: np.ndarray, applies: np.ndarray) -> Grouping:
    """`groups` is "all", "each" or named spans, and `applies` marks the ages that have the parameter."""
    if groups == "all":
        return Grouping(np.where(applies, 0, -1), None)
    names = ages.astype(str).astype(object)
    for name, span in ({} if groups == "each" else groups).items():
        grids.check_span(document, f"{key}.{name}", span, ages)
        inside = grids.within(ages, span)
        if not (inside & applies).any():
            raise document.error(
                f"{key}.{name}", f"none of ages {span} has this parameter. Remove the group."
            )
        if (taken := inside & np.isin(names, list(groups))).any():
            raise document.error(
                f"{key}.{name}", f"age {ages[taken][0]} is also in '{names[taken][0]}'. Keep it in one group."
            )
        names[inside] = name
    labels = list(dict.fromkeys(names[applies]))
    return Grouping(
        np.array([labels.index(name) if has else -1 for name, has in zip(names, applies, strict=True)]),
        labels,
    )
