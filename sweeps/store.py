"""Shrinks a finished sweep into the summary that `crlib.load_study` opens.

python sweeps/store.py results/NAME
"""

import sys
from pathlib import Path

import crlib
from crlib.studies import FOLDER

KEPT = [
    *("theta", "theta_ci", "theta_se", "theta_true", "tau_estimate", "tau_ci", "tau_true"),
    *("failed", "identified", "exclusion_p", "independence_p", "unsolved_share"),
    *("exclusion_share", "family_p", "extrapolated_share", "whole_range"),
    *("log_hazard_ratio", "log_hazard_ratio_ci", "log_hazard_ratio_true", "agreement_p"),
    *("assuming_independence", "assuming_independence_ci"),
]
#: What only one study's chapter reads.
EXTRA = {
    "assumptions": ["hazards_p", "family_p_any_leak", "exclusion_p_any_family"],
    "bands": ["covered", "covered_rare"],
    "controls": ["survival_ci"],
    "coverage": ["survival_ci"],
    "variations": [
        "survival_ci",
        *("constant_p", "pair_p", "tau_by", "tau_by_ci", "tau_pair", "tau_pair_ci"),
        *(f"incidence{x}{y}" for x in ("", "_difference") for y in ("", "_ci", "_true")),
    ],
}


def store(folder: Path) -> None:
    results = crlib.load(folder / "results.nc")
    if not results["completed"].all():
        sys.exit(f"The sweep in {folder} is not finished. Run it again first.")
    kept = KEPT + EXTRA.get(folder.name, [])
    summary = results[[name for name in kept if name in results]].astype("float32")
    if "case" in summary.dims:  # each case has one family, so that dimension is mostly empty
        families = summary["tau_true"].notnull().idxmax("copula")
        summary = summary.max("copula").assign_coords(family=families)
    summary.attrs = results.attrs
    packed = {name: {"zlib": True, "shuffle": True} for name in summary.data_vars}
    summary.to_netcdf(FOLDER / f"{folder.name}.nc", engine="h5netcdf", encoding=packed)


if __name__ == "__main__":
    store(Path(sys.argv[1]))
