"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import os
import signal
import sys

import click

from pdifmp.cli import computing, price, reading, serving, status
from pdifmp_sweeps.errors import PdifmpError
from pdifmp_tasks.version import VERSION

REFUSED, INTERRUPTED = 2, 130
_OUT_OF_MEMORY = (
    "out of memory; stored results are safe. Read fewer stores or select cells with NAME=VALUE, "
    "or make the sweep smaller (run --dry-run says what it needs), or allow more memory"
)
_CUT_SHORT = (
    "a file or a connection ended too soon ({}); check that the input files are whole, "
    "and repeat the command"
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION)
def pdifmp() -> None:
    """Sweep American option prices under a piecewise diffusion Markov process.

    Start with `pdifmp run demo`, or `pdifmp init` for a spec of your own.

    Exit status: 0 all done, 1 some cells failed, 2 bad input or a refusal, 130 interrupted.
    """


for _command in (*computing.COMMANDS, serving.serve, price.price, status.status, *reading.COMMANDS):
    pdifmp.add_command(_command)


def _refuse(reason: object) -> int:
    from pdifmp.display.wording import plain

    click.echo(f"error: {plain(reason)}", err=True)
    return REFUSED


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
        code = _refuse(error)
    except MemoryError:
        code = _refuse(_OUT_OF_MEMORY)
    except (click.Abort, KeyboardInterrupt) as error:
        if isinstance(error.__cause__, EOFError):  # Click takes any for a Ctrl-D at a prompt
            code = _refuse(_CUT_SHORT.format(error.__cause__))
        else:
            click.echo("interrupted", err=True)
            code = INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    gc.freeze()  # and so would collecting them at exit
    sys.exit(code or 0)
