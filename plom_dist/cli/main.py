"""The entry point: joins MPI if there is a launcher, runs a command, and reports how it ended."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Annotated, Any, NoReturn

import typer

import plom_dist as plom
from plom_dist.cli import (
    calibrate,
    campaign,
    chaos,
    conditional,
    design,
    estimate,
    evaluate,
    export,
    fit,
    optimize,
    predict,
    report,
    sample,
    sensitivity,
    simulate,
    study,
    suggest,
    validate,
)
from plom_dist.cli.console import reporting, say
from plom_dist.cli.flags import Commands, PlainSwitches, with_flags
from plom_dist.cli.streams import guarded_streams

_COMMANDS = {
    "Learn from a table, and make more rows": (fit, validate, sample),
    "Ask a question": (predict, conditional, estimate, sensitivity, optimize, calibrate),
    "Choose and run simulations": (campaign, design, suggest, simulate),
    "Hand the result over": (export, chaos, evaluate),
    "Study the method's convergence": (study, report),
}
_HELP = ["-h", "--help"]


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which is how a batch system announces the wall-time limit."""


class _WorkAhead(Exception):
    """What looked like a call for help was the value of another flag."""


def _show_version(asked: bool) -> None:
    if asked:
        print(f"plom-dist {plom.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    """Probabilistic Learning on Manifolds, on threads, a Dask cluster or MPI ranks.

    Try: plom-dist study --example --report report.html
    """


def _run(command: Callable[..., None], options: dict[str, Any]) -> None:
    try:
        with reporting():
            command(**options)
    except plom.PlomError as error:
        say(f"Error: {error}")
        raise typer.Exit(2) from None
    except KeyboardInterrupt as stop:
        resumable = command in (sample.run, study.run) and str(options.get("out")).endswith(".zarr")
        resumable |= command in (simulate.run, campaign.run)
        say("Stopped. The same command goes on from here." if resumable else "Stopped.")
        raise typer.Exit(143 if isinstance(stop, _Terminated) else 130) from None


def _parser(call: Callable[[Callable[..., None], dict[str, Any]], None]) -> typer.Typer:
    """The command line, which hands the chosen command and its options to `call`."""
    parser = typer.Typer(
        cls=Commands,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    parser.callback()(_root)
    for job, module in ((job, x) for job, modules in _COMMANDS.items() for x in modules):
        name = module.__name__.rpartition(".")[2]
        parser.command(name, cls=PlainSwitches, rich_help_panel=job)(with_flags(module.run, call))
    return parser


app = _parser(_run)


def _answer_without_mpi(words: list[str]) -> None:
    """Print the help or the version and exit, if one is asked for."""

    def stop(*_: object) -> NoReturn:
        raise _WorkAhead

    if not words or {*_HELP, "--version"} & set(words):
        with suppress(_WorkAhead):
            _parser(stop)(words, prog_name="plom-dist")


def _interrupt(number: int, _: Any) -> None:
    # A launcher may pass the signal on a second time, which must not cut the last commit short.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Terminated if number == signal.SIGTERM else KeyboardInterrupt


def _interrupt_again(lost: Any) -> None:
    """Python drops an exception that strikes inside a finalizer, and the run would go on."""
    if not isinstance(lost.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
        return
    number = signal.SIGTERM if isinstance(lost.exc_value, _Terminated) else signal.SIGINT
    signal.signal(number, _interrupt)
    # Not os.kill, which on Windows ends the process without calling the handler.
    threading.Timer(0.1, signal.raise_signal, [number]).start()


@guarded_streams()
def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback from each rank while MPI starts
    sys.unraisablehook = _interrupt_again
    _answer_without_mpi(sys.argv[1:])
    choices = [word == "--mpi" for word in sys.argv[1:] if word in ("--mpi", "--no-mpi")]
    when = ("never", "always")[choices[-1]] if choices else "launched"
    use_mpi, results = False, sys.stdout
    try:
        # The workers never reach the body, so all that they print goes to standard error.
        with redirect_stdout(sys.stderr), plom.mpi(when=when) as use_mpi, redirect_stdout(results):
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, _interrupt)
            app(prog_name="plom-dist")
    except plom.PlomError as error:
        say(f"Error: {error} To run separate copies without MPI, pass --no-mpi.")
        sys.exit(2)
    except SystemExit as end:
        if end.code in (130, 143) and not use_mpi:
            sys.stdout.flush()
            os._exit(end.code)  # all is committed, and a thread may be deep in a long chain
        raise
