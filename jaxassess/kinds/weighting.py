"""How the weight of a series of compositions is stated in a model file, so that it can be changed."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float


class Weighting(NamedTuple):
    key: str
    """Its name among a fit's compositions."""
    path: tuple[str, ...]
    """Of its table in the model file."""
    defaults: tuple[str, str] | None
    """The path of a table that stands in for it, and no longer will once it has a key of its own."""
    label: str
    axis: str
    likelihood: str
    years: int
    """How many have a composition."""
    weight: float
    setting: Literal["sample_size", "sigma", "weight", ""]
    """The key that sets its variance. It is `weight` where sigma is estimated, and nothing if no key will do."""
    stated: float | Float[Array, " year"] = np.nan
    """That key's value."""
    why_not: str = ""
    """The reason that it has no `setting`."""

    def times(self, factor: float) -> dict[str, Any]:
        """The keys that make it count for `factor` times as much.

        A power on the likelihood would do the same to the estimates, but not to residuals and simulated data.
        """
        power = self.weight * factor
        if self.setting == "weight":
            return {"weight": power}
        if self.setting == "sigma":
            return {"sigma": self.stated / power**0.5, "weight": 1.0}
        return {"sample_size": self.stated * power, "weight": 1.0, "values_are_counts": False}
