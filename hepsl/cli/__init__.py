"""The `hepsl` command. Each command turns its flags into a call of the Python API, and prints the result."""

import gc
import os
import sys
import warnings
from typing import Any

import click

from hepsl.cli import batch, fitting, hepdata, inference, releasing, reuse, serve
from hepsl.cli.common import tell
from hepsl.cli.help import with_help_all
from hepsl.cli.progress import TerminalProgress
from hepsl.display import show
from hepsl.errors import HepslError, NumericalError
from hepsl.formats.files import tracking_inputs
from hepsl.parallel import forking_allowed
from hepsl.progress import reporting_progress
from hepsl.version import __version__

_INTERRUPTED = 130


class _Hepsl(click.Group):
    """Turns every failure into one line on stderr and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        bars = ctx.meta["progress"] = TerminalProgress()
        try:
            with (
                reporting_progress(bars),
                tracking_inputs(),
                forking_allowed(),
                warnings.catch_warnings(),
            ):
                warnings.simplefilter("ignore")
                try:
                    return super().invoke(ctx)
                finally:
                    bars.close()
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            message, status = "interrupted", _INTERRUPTED
        except HepslError as error:
            tell(error.diagnostics)
            message, status = str(error), error.exit_status
        except MemoryError:
            message, status = "out of memory", NumericalError.exit_status
        except Exception as error:
            if os.environ.get("HEPSL_DEBUG"):
                raise
            message = f"internal error, {type(error).__name__}: {error}; set HEPSL_DEBUG=1 to see where"
            status = NumericalError.exit_status
        click.echo("error: " + "\n".join(map(show, message.splitlines())), err=True)
        ctx.exit(status)


@click.group(cls=_Hepsl, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hepsl")
def hepsl() -> None:
    """Turn a full statistical model into validated simplified likelihoods.

    SOURCE is a file, folder, archive, recipe or HEPData identifier; its kind is told from its content.

    Exit status: 0 done, 1 a validation, a check or --strict did not pass, 2 bad input, 3 a numerical failure.
    """


for _module in (releasing, fitting, inference, batch, hepdata, reuse, serve):
    for _command in _module.COMMANDS:
        hepsl.add_command(with_help_all(_command))


def main() -> None:
    # More threads are slower at these sizes, and this must be said before numpy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Parsing a large file makes millions of objects and no cycles; collecting after every 700 slows it badly.
    gc.set_threshold(200_000)
    hepsl(prog_name="hepsl")
