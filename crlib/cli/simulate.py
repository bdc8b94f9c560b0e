"""`crlib simulate`."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import NewFile, Numbers, given

WRITERS = {".xlsx": "to_excel", ".dta": "to_stata", ".parquet": "to_parquet"}


@click.command()
@click.option(
    "--out", type=NewFile(), required=True, help=".csv, .tsv, .csv.gz, .xlsx, .dta, .parquet"
)
@click.option("--n", type=Numbers("rows"), default=100_000, help="Number of rows.")
@click.option("--seed", type=int, help="Without one, a fresh seed is drawn and printed.")
@click.option("--copula", default="clayton", help="A family, gaussian or mixture.")
@click.option("--tau", type=float, help="Kendall's tau; 0.2 unless --theta is given.")
@click.option("--theta", type=float, help="The copula's parameter.")
@click.option("--design", help="paper, curved, accelerated, or another from the design chapter.")
@click.option("--censoring", type=float, help="The expected share of censored rows.")
@click.option("--rounding", type=int, help="Round times up to this many periods.")
@click.option("--beta", type=Numbers(), help="Each covariate's effect on its own risk.")
@click.option("--correlation", type=float, help="Between the covariates.")
@click.option("--entry", type=float, help="The share who come under observation late.")
@click.option("--leak", type=float, help="The effect of z2 on risk 1.")
@click.option("--risks", type=int, help="The number of risks, up to six.")
@click.option("--cluster", type=int, help="The rows to a cluster, within which they are dependent.")
@click.option("--sampling", type=float, help="The chance of being sampled, unless risk 1 is early.")
def simulate(out: Path, **options: Any) -> None:
    """Write a simulated sample to try `crlib fit` on."""
    from crlib.results import write_atomically

    sample = crlib.simulate(**given(options))
    frame, suffix = sample.to_pandas(), out.suffix.lower()

    def write(partial: Path) -> None:
        with partial.open("wb") as file:
            if suffix in WRITERS:
                no_index = {"write_index" if suffix == ".dta" else "index": False}
                getattr(frame, WRITERS[suffix])(file, **no_index)
            else:
                separator = "\t" if ".tsv" in out.suffixes else ","
                packing: Any = "gzip" if suffix == ".gz" else None
                frame.to_csv(file, sep=separator, index=False, compression=packing)

    try:
        write_atomically(out, write)
    except ImportError:
        raise click.ClickException("Parquet needs the extra: pip install '.[formats]'") from None
    facts = sample.attrs
    click.echo(
        f"Wrote {facts['n']:,} rows to {out}: {facts['copula']}, theta = {facts['theta']:.4g}, "
        f"tau = {facts['tau']:.4g}, seed {options['seed'] or facts['seed']}."
    )
