"""What the master tells the ranks to keep. tests/integration/clusters has the ranks' part."""

import pickle
from concurrent.futures import Future
from dataclasses import dataclass

from plom_dist.chains.geometry import Shared
from plom_dist.parallel import broadcast
from plom_dist.parallel.tasks import Parcel


@dataclass(frozen=True, eq=False)
class Named(Shared):
    name: str


def test_ranks_keep_what_is_in_use_and_the_latest_of_the_rest(monkeypatch):
    class Recorder:
        def submit(self, function, *arguments):
            future = Future()
            if function is broadcast._join:
                sent.append(pickle.loads(arguments[0]).name)
                kept.append(arguments[1])
            future.set_result(None if function is broadcast._join else function(*arguments))
            return future

    monkeypatch.setattr(broadcast, "_IDLE_BYTES", 2 * broadcast._LEAST_BYTES)
    sent, kept, in_use = [], [], Named("x")
    broadcaster = broadcast.Broadcaster(Recorder(), 1)
    broadcaster.dumps(in_use)
    for name in "abacdaxb":
        broadcaster.dumps(Named(name))
    assert sent == list("xabcdb")
    assert kept[-1] == {Named(name).digest for name in "xda"}


def test_what_is_in_a_parcel_goes_with_its_task_and_is_not_broadcast():
    nobody = broadcast.Broadcaster(executor=None, workers=0)  # a broadcast would fail
    assert pickle.loads(nobody.dumps(Parcel([Named("a")]))).value[0].name == "a"
