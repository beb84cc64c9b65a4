"""How biased is final spawning biomass under cohort slicing, and under a fit to the lengths themselves?

python slicing_bias.py [number of data sets [sigma of the length compositions]]
"""

import sys
import tomllib
from pathlib import Path

import numpy as np

import jaxassess as ja

HERE = Path(__file__).parent
count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
noisier = {"compositions.lengths.sigma": float(sys.argv[2])} if len(sys.argv) > 2 else {}
design = {"source": HERE / "scal-truth.toml", "parameters": ja.fit(HERE / "scaa.toml"), "set": noisier}
simulated = ja.simulate(**design, seed=1, count=count)
truth = simulated.quantities.estimate["ssb_final"]

# The fits are not told the true errors.
unknown = {
    "compositions.ages.sigma": None,
    "compositions.lengths.sigma": None,
    "index_defaults.sigma": "pooled",
}
# Every sliced data set gets the age ranges of the noise-free one, so that all are fitted by the same model.
sliced = tomllib.loads(ja.slice(ja.simulate(**design, noise=False).model()).files["model.toml"].decode())
ranges = {
    f"{section}.{name}.selectivity": gear["selectivity"]
    for section in ("fleets", "indices")
    for name, gear in sliced[section].items()
    if "selectivity" in gear
}

errors = {"SCAL": [], "Slicing and SCAA": []}
for number in range(1, count + 1):
    model = simulated.model(number, set=unknown)
    for method, fit in zip(errors, (ja.fit(model), ja.fit(ja.slice(model).model(set=ranges))), strict=True):
        errors[method].append(
            100 * (fit.quantities.estimate["ssb_final"] / truth - 1) if fit.converged else np.nan
        )
    print(number, *(f"{values[-1]:+.1f}%" for values in errors.values()), file=sys.stderr)

print(f"Simulated data. True final spawning biomass: {truth:,.0f} t")
for method, values in errors.items():
    good = np.array(values)[np.isfinite(values)]
    print(f"{method}: {good.size} of {count} converged.")
    if good.size > 1:
        low, median, high = np.percentile(good, [5, 50, 95])
        print(f"  Mean error {good.mean():+.1f}% (standard error {good.std(ddof=1) / good.size**0.5:.1f}).")
        print(f"  Median {median:+.1f}%, with 90% from {low:+.1f}% to {high:+.1f}%.")
