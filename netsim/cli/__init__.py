"""The `netsim` command. Each command imports what it needs when it runs, so help is quick."""

import os
import signal
import sys

import typer

import netsim
from netsim.cli import check, compare, examples, log, paper, report, run, schema, theory
from netsim.cli.output import fail, warn
from netsim.errors import InputError, RunError, speak_of_flags
from netsim.text import SPELLED

app = typer.Typer(
    help="Simulate and count the signaling that selects devices for over-the-air federated "
    "learning. Start with: netsim run min-mse",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    compare.compare,
    log.log,
    report.report,
    check.check,
    examples.examples,
    theory.theory,
    paper.paper,
    schema.schema,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"netsim {netsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def _terminate(number: int, frame: object) -> None:
    """Stop as for Ctrl-C. A scheduler may signal again, which must not cut the saving short."""
    signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _open_streams() -> None:
    closed = [name for name in ("stdout", "stderr") if getattr(sys, name) is None]
    for name in closed:
        setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy terminal may lack σ and ζ
            stream.reconfigure(errors=SPELLED)
    if "stdout" in closed:
        warn("standard output is closed, so nothing is printed. Files are written as usual.")


def _drop_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _flush() -> None:
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        _drop_output()
        raise RunError(f"standard output cannot be written: {error.strerror}.") from None


def main() -> None:
    speak_of_flags()
    signal.signal(signal.SIGTERM, _terminate)
    _open_streams()
    try:
        try:
            app(prog_name="netsim")
        except SystemExit as stop:  # typer turns a closed pipe into status 1
            if isinstance(stop.__context__, BrokenPipeError):
                raise stop.__context__ from None
            raise
        finally:
            _flush()
    except InputError as error:
        fail(str(error), 2)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _drop_output()
    except (RunError, OSError) as error:
        fail("\n".join([str(error), *getattr(error, "__notes__", ())]), 1)
    except MemoryError:
        fail("there is not enough memory. Use fewer devices, antennas or --jobs.", 1)
    except KeyboardInterrupt:
        sys.exit(130)
