"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import os
import signal
import sys

import click

from pdifmp.cli import computing, price, reading, serving
from sweeps.errors import PdifmpError

REFUSED, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="pdifmp")
def pdifmp() -> None:
    """Sweep American option prices under a piecewise diffusion Markov process.

    Start with `pdifmp run demo`, or `pdifmp init` for a spec of your own.

    Exit status: 0 all done, 1 some cells failed, 2 bad input or a refusal, 130 interrupted.
    """


for _command in (*computing.COMMANDS, serving.serve, price.price, *reading.COMMANDS):
    pdifmp.add_command(_command)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(100_000)  # collecting during the large imports would slow them by a fifth
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        code = pdifmp.main(prog_name="pdifmp", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        code = REFUSED
    except PdifmpError as error:
        from pdifmp.display.wording import plain

        click.echo(f"error: {plain(error)}", err=True)
        code = REFUSED
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        code = INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    gc.freeze()  # and so would collecting them at exit
    sys.exit(code or 0)
