"""What the benchmark scripts share: interleaved timing, a TMB process, peak memory and the table of results."""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
MODELS = HERE.parent / "models"
COMMAND = [sys.executable, "-m", "jaxassess"]
FRAMEWORKS = ("CppAD", "TMBad")
"""TMB's two AD libraries. The first is its default."""


def seconds(function, repeats=1):
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def interleaved(*timers, rounds=7):
    """The median of each timer's results, taken in turn so that a drift in the machine's speed is shared."""
    results = [[timer() for timer in timers] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def run(command, **environment):
    """The seconds, peak memory in GB and output of a whole process."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=os.environ | environment)
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{output}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - start, peak, output


def first_fit(path):
    """The median seconds of a whole process that fits a model, with standard errors, from an empty cache."""
    script = f"import jaxassess as ja; assert ja.fit({str(path)!r}).converged"
    return interleaved(lambda: run([sys.executable, "-c", script], JAXASSESS_CACHE="off")[0], rounds=3)[0]


class Results:
    """Rows of measure, ours, peer, ratio, target and met."""

    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--json", action="store_true", help="print the rows as JSON")
        self.as_json = parser.parse_args().json
        self.rows = []
        # As pip does for an installed package.
        compileall.compile_dir(HERE.parent / "jaxassess", quiet=1)

    def faster(self, measure, ours, peer, target):
        """Times: the peer's over ours must reach the target."""
        self._add(measure, ours, peer, peer / ours, f">= {target:g}", peer / ours >= target)

    def at_least(self, measure, ours, peer, target):
        """Ours over the peer's must reach the target."""
        self._add(measure, ours, peer, ours / peer, f">= {target:g}", ours / peer >= target)

    def at_most(self, measure, ours, peer, target):
        """Ours over the peer's or, with no peer, ours itself must stay within the target."""
        ratio = ours / peer if peer else None
        if target is None:
            self._add(measure, ours, peer, ratio, "", None)
        else:
            self._add(measure, ours, peer, ratio, f"<= {target:g}", (ratio or ours) <= target)

    def _add(self, measure, ours, peer, ratio, target, met):
        row = {
            "measure": measure,
            "ours": ours,
            "peer": peer,
            "ratio": ratio,
            "target": target,
            "met": None if met is None else bool(met),
        }
        self.rows.append(row)
        note(f"{measure}: {ours:.3g}" + (f" against {peer:.3g}" if peer else ""))

    def show(self):
        if self.as_json:
            print(json.dumps(self.rows, indent=1))
            return
        print("| Measure | Ours | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
        for row in self.rows:
            numbers = ["" if row[key] is None else f"{row[key]:.3g}" for key in ("ours", "peer", "ratio")]
            print(
                "|",
                " | ".join(
                    [row["measure"], *numbers, row["target"], {True: "yes", False: "no"}.get(row["met"], "")]
                ),
                "|",
            )


def note(text):
    print(text, file=sys.stderr, flush=True)


class Tmb:
    """A template in an R process of its own. See tmb/serve.R for what it can be asked."""

    def __init__(self, template, inputs, framework="CppAD"):
        if not shutil.which("Rscript"):
            raise SystemExit(
                "This benchmark needs R and TMB: apt-get install r-cran-tmb r-cran-rcppeigen r-base-dev"
            )
        self._folder = tempfile.TemporaryDirectory()
        shutil.copy(HERE / "tmb" / f"{template}.cpp", self._folder.name)
        self._process = subprocess.Popen(
            ["Rscript", HERE.resolve() / "tmb" / "serve.R"],
            cwd=self._folder.name,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self.assign("inputs", {"lower": -np.inf, "upper": np.inf} | inputs)
        self.compile_seconds = self.ask(f'build("{template}", "{framework}")')

    def assign(self, name, value):
        Path(self._folder.name, "value.R").write_text(as_r(value))
        self.ask(f'{name} <- source("value.R")$value; 0')

    def ask(self, expression):
        print(expression, file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("="):
                numbers = [float(word.replace("NA", "nan")) for word in line.split()[1:]]
                return numbers[0] if len(numbers) == 1 else np.array(numbers)
        raise SystemExit(f"R failed on: {expression}")

    def close(self):
        self._process.stdin.close()
        self._process.wait()
        self._folder.cleanup()


def as_r(value):
    if isinstance(value, dict):
        return "list(" + ",\n".join(f"{key} = {as_r(item)}" for key, item in value.items()) + ")"
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return f"c({', '.join(json.dumps(str(item)) for item in array.ravel())})"
    numbers = ",".join(
        repr(item).replace("inf", "Inf").replace("nan", "NA")
        for item in array.astype(float).ravel("F").tolist()
    )
    return f"array(c({numbers}), c{array.shape})" if array.ndim > 1 else f"as.numeric(c({numbers}))"
