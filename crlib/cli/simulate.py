"""`crlib simulate`."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import NewFile, Numbers, given
from crlib.files import table_kind, write_table


@click.command()
@click.option(
    "--out",
    type=NewFile(check=table_kind),
    required=True,
    help=".csv, .tsv, .csv.gz, .xlsx, .dta, .parquet",
)
@click.option("--n", type=Numbers("rows"), default=100_000, help="Number of rows.")
@click.option("--seed", type=int, help="Without one, a fresh seed is drawn and printed.")
@click.option("--copula", default="clayton", help="A family, gaussian or mixture.")
@click.option("--tau", type=float, help="Kendall's tau; 0.2 unless --theta is given.")
@click.option("--theta", type=float, help="The copula's parameter.")
@click.option("--design", help="paper, curved, accelerated, or another design of the manual.")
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
    sample = crlib.simulate(**given(options))
    write_table(sample.to_pandas(), out)
    facts = sample.attrs
    click.echo(
        f"Wrote {facts['n']:,} rows to {out}: {facts['copula']}, theta = {facts['theta']:.4g}, "
        f"tau = {facts['tau']:.4g}, seed {options['seed'] or facts['seed']}."
    )
