"""How biased is final spawning biomass under cohort slicing, and under a fit to the lengths themselves?

Run it from anywhere: python slicing_bias.py [number of data sets]
"""

import sys
from pathlib import Path

import numpy as np

import jaxassess as ja

HERE = Path(__file__).parent
count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
simulated = ja.simulate(HERE / "scal-truth.toml", parameters=ja.fit(HERE / "scaa.toml"), seed=1, count=count)
truth = simulated.quantities.estimate["ssb_final"]
# The fits are not told the true errors.
unknown = {"compositions.ages.sigma": None, "compositions.lengths.sigma": None, "index_defaults.sigma": "pooled"}

errors = {"SCAL": [], "slicing and SCAA": []}
for number in range(1, count + 1):
    model = simulated.model(number, set=unknown)
    for method, fit in zip(errors, (ja.fit(model), ja.fit(ja.slice(model).model())), strict=True):
        errors[method].append(fit.quantities.estimate["ssb_final"] / truth - 1 if fit.converged else np.nan)

print(f"Simulated data. True final spawning biomass: {truth:,.0f} t")
for method, values in errors.items():
    good = 100 * np.array(values)[np.isfinite(values)]
    low, median, high = np.percentile(good, [5, 50, 95])
    print(
        f"{method}: {good.size} of {count} converged. Error: mean {good.mean():+.1f}% "
        f"(standard error {good.std(ddof=1) / good.size**0.5:.1f}), median {median:+.1f}%, 90% within {low:+.1f}% to {high:+.1f}%"
    )
