"""Times each piece of work beside its reference, and rewrites `results.md`."""

import multiprocessing
import os
import platform
import resource
import shutil
import subprocess
import sys
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median

import work

import crlib
from crlib.copulas import FAMILIES


def serve(prepare, pipe):
    """Run the work each time that the parent asks, and answer with its seconds and peak GB."""
    warnings.simplefilter("ignore", crlib.StatisticalWarning)
    run = prepare()
    while pipe.recv():
        start = time.perf_counter()
        result = run()
        seconds = result if isinstance(result, float) else time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        pipe.send((seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)))


def measure(*pieces, repeats=3):
    """(seconds, GB) for each piece. They take turns, so that a slow spell hits them alike."""
    context, pipes = multiprocessing.get_context("spawn"), []
    for piece in pieces:
        ours, theirs = context.Pipe()
        context.Process(target=serve, args=(piece, theirs)).start()
        theirs.close()  # so that a crash there is an error here, not a long wait
        pipes.append(ours)

    def once(pipe):
        pipe.send(True)
        return pipe.recv()

    rounds = [[once(pipe) for pipe in pipes] for _ in range(repeats + (repeats > 1))][-repeats:]
    for pipe in pipes:
        pipe.send(False)
    return [(median(seconds for seconds, _ in each), each[-1][1]) for each in zip(*rounds)]


def row(name, ours, beside, reference):
    ratio = ours[0] / reference[0]
    shown = f"1/{1 / ratio:,.0f}" if ratio < 0.02 else f"{ratio:.2f}"
    memory = f"{ours[1]:.2f}" if ours[1] else ""
    return name, f"{ours[0]:.3g}", memory, beside, f"{reference[0]:.3g}", shown


def has_r():
    check = ["Rscript", "-e", "library(survival)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def kernel():
    (ours,), (theirs,) = (
        measure(work.kernel_curves, repeats=50),
        measure(work.kernel_reg, repeats=1),
    )
    yield row("kernel curves, 500 times", ours, "statsmodels `KernelReg`", theirs)
    ours, theirs = measure(work.paper_study, work.random_numbers)
    yield row("the paper's study, two cores", ours, "its random numbers, one core", theirs)


def default_fit():
    others = {
        "`fit` with Clayton's family": partial(work.fit, copula="clayton"),
        "all five families and free": partial(work.fit, copula=[*FAMILIES]),
        "`leak_sensitivity`": work.leaks,
    }
    default, *measured = measure(work.fit, *others.values())
    for name, ours in zip(others, measured):
        yield row(name, ours, "default `fit`", default)


def large():
    (smaller,) = measure(work.fit)
    for n in (1_000_000, 10_000_000):
        (ours,) = measure(partial(work.fit, n), repeats=1)
        yield row(f"default `fit`, {n:,} rows", ours, f"{n // 10:,} rows", smaller)
        smaller = ours


def beside_r():
    if not has_r():
        print("Skipping the comparison with R: Rscript or its survival package is absent.")
        return
    for name, design in [("no", "paper"), ("eight", "eight controls")]:
        ours, theirs = measure(partial(work.fit, design=design), partial(work.r_cox, design))
        yield row(f"default `fit`, {name} controls", ours, "R's `coxph` fits", theirs)


def designs():
    for name, design, roles in [
        ("clusters of 5", {"cluster": 5}, {"cluster": "cluster"}),
        ("sampling weights", {"sampling": 0.5}, {"sampling_weights": "sampling_weights"}),
    ]:
        ours, theirs = measure(*(partial(work.designed_fit, x, **design) for x in (roles, {})))
        yield row(f"default `fit`, {name}", ours, "the same, ignoring them", theirs)
    three = partial(work.designed_fit, {"excluded": {1: "z1", 2: "z2", 3: "z3"}}, risks=3)
    ours, theirs = measure(three, work.fit)
    yield row("default `fit`, three risks", ours, "two risks", theirs)


def variations():
    ours, theirs = measure(*(partial(work.person_periods, cut) for cut in (True, False)))
    yield row("default `fit`, a million person-periods", ours, "the same spells, uncut", theirs)
    roles = {"z2": None, "controls": "x"}
    ours, theirs = measure(
        partial(work.designed_fit, roles | {"id": "id", "entry": "entry"}, design="reform"),
        partial(work.designed_fit, roles, design="accelerated binary"),
    )
    yield row("default `fit`, a reform during the spell", ours, "a fixed binary covariate", theirs)
    ours, theirs = measure(partial(work.assumed, 10), partial(work.assumed, 1))
    yield row("`tau_sensitivity`, ten values", ours, "`fit` at one assumed τ", theirs)


def reading():
    ours, theirs = measure(*(partial(work.read_csv, x) for x in ("crlib", "pandas")), repeats=40)
    yield row("`read_table`, CSV of 1,000,000 rows", ours, "`pandas.read_csv`", theirs)


def sweep():
    ((seconds, _),) = measure(partial(work.cell, 10))
    size = int(10 * 11 / seconds)
    ours, theirs = measure(partial(work.sweep, size), partial(work.direct_calls, size), repeats=1)
    yield row("sweep, 20 cells", (ours[0], None), "direct calls", theirs)


GROUPS = {
    group.__name__: group
    for group in (kernel, default_fit, beside_r, designs, variations, large, reading, sweep)
}
HEADER = [
    "| work | seconds | GB | beside | seconds | ratio |",
    "|---|--:|--:|---|--:|--:|",
]


def main(names):
    """With names, only those groups' rows are replaced."""
    path = Path(__file__).with_name("results.md")
    earlier = path.read_text().split("\n\n")[0].splitlines()[2:] if names else []
    lines = {line.split("|")[1].strip(): line for line in earlier}
    for name in names or GROUPS:
        for cells in GROUPS[name]():
            lines[cells[0]] = f"| {' | '.join(cells)} |"
            print(lines[cells[0]], flush=True)
            write(path, lines)  # an interrupted run keeps what it has measured


def write(path, lines):
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "statsmodels"))
    machine = f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}"
    table = "\n".join([*HEADER, *lines.values()])
    path.write_text(f"{table}\n\nMeasured on {machine}, {libraries}.\n")


if __name__ == "__main__":
    main(sys.argv[1:])
