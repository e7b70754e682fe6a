"""A program that writes a NetCDF file from the pickles on its input: a layout, and then values.

HDF5 cannot close a file after a failed write, as on a full disk, and crashes its process sooner or
later. So it runs apart, and ends at its first failure, with the cause as its last line of output.
"""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import h5netcdf
import h5py
import numpy as np


def feed(path: Path, messages: Iterable[Any], environment: dict[str, str]) -> None:
    """Run this program on `messages`. Its failure is an OSError."""
    command = [sys.executable, "-P", "-W", "ignore", __file__, str(path)]
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, env=environment
    )
    assert process.stdin
    try:
        for message in messages:
            try:
                pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
            except OSError:  # it has ended, and says why
                break
    except BaseException:
        process.kill()
        raise
    finally:
        said = process.communicate()[0].decode(errors="replace").strip().rpartition("\n")[2]
    if process.returncode:
        raise OSError(said or f"its writer ended with status {process.returncode}")


def main(path: str) -> None:
    n_rows, layout = pickle.load(sys.stdin.buffer)
    file = h5netcdf.File(path, "w")  # not in a `with`, which would close it after a failure
    file.dimensions = {"sample": n_rows}
    variables = []
    for name, texts, integer, attributes in layout:
        dtype = h5py.string_dtype() if texts else "i8" if integer else "f8"
        gap = np.nan if dtype == "f8" else None
        variable = file.create_variable(name, ("sample",), dtype, fillvalue=gap)
        variable.attrs.update(attributes)
        variables.append((variable, np.array(texts, dtype=object), integer))
    start = 0
    while start < n_rows:
        for variable, texts, integer in variables:
            values = pickle.load(sys.stdin.buffer)
            if len(texts) or integer:
                values = values.astype(np.int64)
            variable[start : start + len(values)] = texts[values] if len(texts) else values
        start += len(values)
    file.close()


def _fail(error: Any) -> NoReturn:
    # h5py has the system's error only inside its long message.
    number = re.search(r"errno = (\d+)", str(error))
    print(os.strerror(int(number[1])) if number else repr(error), flush=True)
    os._exit(1)


if __name__ == "__main__":
    sys.excepthook = lambda _, error, __: _fail(error)
    sys.unraisablehook = lambda lost: _fail(lost.exc_value)  # h5py also writes in finalizers
    main(sys.argv[1])
