"""A store as one zip file, which holds the files of its folder."""

from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from zipfile import ZipFile, is_zipfile

from zarr.buffer import cpu
from zarr.storage import MemoryStore

from plom_dist.errors import PlomError

_ROOT = "zarr.json"
# Arrays are compressed already, and their metadata are small. A zip that swells more is no store.
_MOST_SWELLING, _MOST_METADATA_BYTES = 100, 2**28


class InMemory(MemoryStore):
    @classmethod
    def of(cls, files: Mapping[str, bytes]) -> "InMemory":
        return cls({key: cpu.Buffer.from_bytes(x) for key, x in files.items()}, read_only=True)

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """Zarr's own would count the chunks under model/ among those of the array m."""
        return super().list_prefix(prefix and prefix.rstrip("/") + "/")


def is_zip_name(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def is_zip(path: Path) -> bool:
    """Whether `path` is a zip file, or is meant to be one."""
    return path.is_file() and (is_zip_name(path) or is_zipfile(path))


def unpacked(path: Path) -> dict[str, bytes]:
    """The files of the store, by their keys. Zipped by hand, it may lie in a folder of the zip."""
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        roots = [x.filename for x in members if x.filename.rpartition("/")[2] == _ROOT]
        if not roots:
            return {}
        top = min(roots, key=len).removesuffix(_ROOT)
        if not all(root.startswith(top) for root in roots):
            raise PlomError(f"{path} holds several stores. Unpack it, and name one of them.")
        if f"{top}samples/{_ROOT}" in roots:
            raise PlomError(f"{path} holds learned samples, which may be large. Unpack it first.")
        most = _MOST_SWELLING * path.stat().st_size + _MOST_METADATA_BYTES
        if sum(member.file_size for member in members) > most:
            raise PlomError(f"{path} unpacks to far more than a store of its size would.")
        inside = (member for member in members if member.filename.startswith(top))
        return {member.filename.removeprefix(top): archive.read(member) for member in inside}


def pack(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    with ZipFile(path, "w") as archive:
        for key, content in files:
            archive.writestr(key, content)
