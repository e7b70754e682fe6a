"""Shows a Dask scheduler the work that a run has not sent yet.

An adaptive cluster is sized by the tasks that the scheduler holds, and a round is only seconds of
work. So each block still to come has a stand-in there, a task that no worker can run.
"""

import itertools
import uuid

from dask.task_spec import Task
from distributed import Client, Future

NEVER = {"plom-dist-never": 1}  # a resource that no worker has


class Backlog:
    """The stand-ins, `most` at most.

    Dask times tasks by the prefix of their keys. With the `prefix` of the real blocks, a stand-in
    counts for as long as those are measured to take.
    """

    def __init__(self, client: Client, prefix: str, most: int) -> None:
        self._client, self._most = client, most
        self._name, self._key_numbers = f"{prefix}-{uuid.uuid4().hex}", itertools.count()
        self._stand_ins: list[Future] = []

    def resize(self, blocks: int) -> None:
        wanted = min(blocks, self._most)
        while len(self._stand_ins) > wanted:
            self._stand_ins.pop().release()
        # The estimate wavers from round to round, and a small rise is not worth a graph.
        if (missing := wanted - len(self._stand_ins)) > wanted // 4:
            keys = [(self._name, next(self._key_numbers)) for _ in range(missing)]
            graph = {key: Task(key, int) for key in keys}
            self._stand_ins += self._client.get(graph, keys, sync=False, resources=NEVER)
