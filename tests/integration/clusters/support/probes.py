"""Watches a real process from inside, and disturbs it at a chosen moment.

    python -m tests.integration.clusters.support.probes ARGUMENTS

is the plom-dist command with the probe that the environment describes.
"""

import json
import os
import re
import sys
import time
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from signal import raise_signal

_VARIABLE = "PLOM_DIST_PROBE"
_EVENTS = ("block", "open", "os.rename", "os.link", "os.rmdir")


@dataclass(frozen=True)
class Probe:
    """Logs each block, round and arrival of a model, in a run cut into many small parts.

    small: whether to cut it so. That affects speed only.
    at: a pattern for an audit event with its arguments, such as "block" or "os.rename.*tally".
    signal: sent to the process itself, just before the `nth` such event.
    pause: seconds to sleep at that event and at each later one.
    """

    log: str = "probe.log"
    small: bool = True
    at: str | None = None
    nth: int = 1
    signal: int = 0
    pause: float = 0.0
    in_finalizer: bool = False

    @property
    def variables(self):
        return {_VARIABLE: json.dumps(asdict(self))}

    def install(self):
        from plom_dist.chains.geometry import Geometry
        from plom_dist.chains.isde.sampler import Isde
        from plom_dist.conditioning.given_law import GivenLaw
        from plom_dist.parallel import rounds
        from plom_dist.runs import commits

        if self.small:
            rounds.block_seconds = lambda workers: 0.004
            rounds._ROUND_SECONDS = 0.02
            commits._INTERVAL_SECONDS = commits._LONGEST_INTERVAL_SECONDS = 0.0
        _after(Isde, "batches", lambda _, *given: self._on_block(*given))
        _after(rounds.Rounds, "_next_round", lambda *_: self._note("round"))
        for kind in (Geometry, GivenLaw):
            _after(kind, "__setstate__", lambda arrived, _: self._note("model", arrived.digest))
        if self.at:
            self._arm()

    def _on_block(self, geometry, block):
        sys.audit("block")
        self._note("block", block.m, block.chains.start, block.chains.stop)

    def _note(self, kind, *details):
        with Path(self.log).open("a") as file:
            file.write(json.dumps([kind, os.getpid(), *details]) + "\n")

    def _arm(self):
        seen = count(1)

        def hook(event, arguments):
            if event in _EVENTS and re.match(self.at, f"{event} {arguments}"):
                number = next(seen)
                if number == self.nth and self.in_finalizer:
                    _SignalWhenDropped(self.signal)
                elif number == self.nth and self.signal:
                    os.kill(os.getpid(), self.signal)
                if number >= self.nth:
                    time.sleep(self.pause)

        sys.addaudithook(hook)


@dataclass
class _SignalWhenDropped:
    signal: int

    def __del__(self):
        raise_signal(self.signal)
        time.sleep(60)  # until the handler raises


def _after(owner, name, observe):
    original = getattr(owner, name)

    def observed(*arguments):
        result = original(*arguments)
        observe(*arguments)
        return result

    setattr(owner, name, observed)


def install_from_environment():
    if _VARIABLE in os.environ:
        Probe(**json.loads(os.environ[_VARIABLE])).install()


def logged(folder, kind):
    """The entries of one kind in a folder's log, each as (pid, *details)."""
    log = folder / Probe.log
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [tuple(entry[1:]) for entry in map(json.loads, lines) if entry[0] == kind]


def chains_run(folder):
    """Each (m, chain) that was begun, as often as it was."""
    return sorted((m, k) for _, m, *ends in logged(folder, "block") for k in range(*ends))


if __name__ == "__main__":
    from plom_dist.cli.main import main

    install_from_environment()
    main()
