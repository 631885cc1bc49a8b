"""Files beside the database, which must be whole after a power cut."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOW_BYTES = 200_000_000  # with less left on the disk, the store takes no more of it


def is_low(folder: Path) -> bool:
    return shutil.disk_usage(folder).free < LOW_BYTES


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An empty file that only its owner can read. It takes the place of `path` if the block succeeds."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(mode=0o600)
        yield draft
        _sync(draft)
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(data)


def sync_folder(folder: Path) -> None:
    """Until then, a power cut can undo a file's creation or deletion."""
    with suppress(OSError):  # not every file system can do this
        _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
