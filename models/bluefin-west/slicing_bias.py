"""How biased is final spawning biomass under cohort slicing, and under a fit to the lengths themselves?

python slicing_bias.py [number of data sets]
"""

import sys
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np

import jaxassess as ja

HERE = Path(__file__).parent
count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
design = {"source": HERE / "scal-truth.toml", "parameters": ja.fit(HERE / "scaa.toml")}
simulated = ja.simulate(**design, seed=1, count=count)
truth = simulated.quantities.estimate

# The fits are not told the true errors.
unknown = {
    "compositions.ages.sigma": None,
    "compositions.lengths.sigma": None,
    "index_defaults.sigma": "pooled",
}
scales = {"K estimated": {}, "K known": {"recruitment.ssb0": truth["ssb0"]}}
# Every sliced data set gets the age ranges of the noise-free one, so that all are fitted by the same model.
sliced = tomllib.loads(ja.slice(ja.simulate(**design, noise=False).model()).files["model.toml"].decode())
ranges = {
    f"{section}.{name}.selectivity": gear["selectivity"]
    for section in ("fleets", "indices")
    for name, gear in sliced[section].items()
    if "selectivity" in gear
}

errors = defaultdict(list)
for number in range(1, count + 1):
    for scale, stated in scales.items():
        model = simulated.model(number, set=unknown | stated)
        for method, each in {"SCAL": model, "Slicing and SCAA": ja.slice(model).model(set=ranges)}.items():
            fit = ja.fit(each)
            error = 100 * (fit.quantities.estimate["ssb_final"] / truth["ssb_final"] - 1)
            errors[f"{method}, {scale}"].append((error, fit.converged))
    print(
        number,
        *(f"{runs[-1][0]:+.3g}%{'' if runs[-1][1] else '?'}" for runs in errors.values()),
        file=sys.stderr,
    )

print(f"Simulated data. True final spawning biomass: {truth['ssb_final']:,.0f} t")
for name, runs in errors.items():
    good = np.array([error for error, converged in runs if converged])
    unbounded = sum(error > 1e5 for error, _ in runs)
    print(f"{name}: {good.size} of {count} converged, and in {unbounded} the biomass grew without limit.")
    if good.size > 1:
        low, median, high = np.percentile(good, [5, 50, 95])
        print(f"  Mean error {good.mean():+.1f}% (standard error {good.std(ddof=1) / good.size**0.5:.1f}).")
        print(f"  Median {median:+.1f}%, with 90% from {low:+.1f}% to {high:+.1f}%.")
