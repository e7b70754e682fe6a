"""How large messages pass between MPI ranks."""

from typing import Any


def for_large_messages(world: Any) -> Any:
    """`world`, such that the communicators that mpi4py.futures makes of it differ in two ways.

    They are those of `pkl5`, since before MPI 4 a plain message or broadcast ends at 2 GiB.

    And they wait for a send inside MPI. A large message may move by only one piece for each poll
    of its sender. mpi4py.futures polls every millisecond, at which 8 MB took up to 1.5 s, and to
    poll faster costs every idle rank. No wait can last: a task goes only to an idle worker, the
    master takes any result, and a small message does not wait at all.
    """
    from mpi4py.util import pkl5

    class Link(pkl5.Intercomm):
        def issend(self, obj: Any, dest: int, tag: int = 0) -> Any:
            self.send(obj, dest, tag)
            return pkl5.Request(())  # with nothing left to wait for

    class Ranks(pkl5.Intracomm):
        def Create(self, group: Any) -> Any:
            return Ranks(super().Create(group))

        def Create_intercomm(self, *arguments: Any, **options: Any) -> Any:
            return Link(super().Create_intercomm(*arguments, **options))

    return Ranks(world)
