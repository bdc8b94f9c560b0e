"""The `crlib` command. Numerical modules are imported inside commands, so that help is quick."""

import re
import sys
import warnings
from typing import Any

import click

import crlib
from crlib.cli.fit import fit, leak, sensitivity
from crlib.cli.saved import contrast, effects, predict
from crlib.cli.studies import simulate, sweep


def _as_flags(message: object) -> str:
    """Remedies name Python arguments; here they are flags. Quoted text is the user's own."""
    flags = {x.name: x.opts[0] for x in fit.params if x.name}
    name = f"(?:{'|'.join(flags)})\\b"
    pattern = rf"""(?<!\w)(['"]).*?\1(?!\w)|the options? ({name}(?:(?:,| and) {name})*)"""

    def replaced(found: re.Match[str]) -> str:
        return re.sub(name, lambda x: flags[x[0]], found[2]) if found[2] else found[0]

    return re.sub(pattern, replaced, str(message))


class Commands(click.Group):
    """Shows mistakes and warnings as one line each, on standard error."""

    def main(self, *args: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):  # a console may lack some letter of a name
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {_as_flags(message)}", err=True
            )
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt:
                click.echo("\nInterrupted. A sweep resumes when it is run again.", err=True)
                sys.exit(130)
            except BrokenPipeError:
                raise
            except MemoryError:
                raise click.ClickException("There is not enough memory for this.") from None
            except (ValueError, OSError, crlib.SweepError) as error:
                raise click.ClickException(_as_flags(error)) from None


@click.group(
    cls=Commands,
    commands=[fit, effects, contrast, predict, leak, sensitivity, simulate, sweep],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(crlib.__version__, prog_name="crlib")
def main() -> None:
    """Competing risks whose dependence is identified by exclusion restrictions."""
