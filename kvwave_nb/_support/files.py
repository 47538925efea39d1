"""Atomic writes: a file is either the old one or the whole new one, and so is a set of files."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class Stage:
    """Scratch files, each beside the file whose place it will take."""

    def __init__(self) -> None:
        self.targets: dict[Path, Path] = {}

    def path_for(self, path: str | os.PathLike[str]) -> Path:
        target = Path(path).expanduser().resolve()
        if target.is_dir():
            raise ValueError(f"path = {str(path)!r} is a folder: give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
        self.targets[scratch] = target
        return scratch

    def move(self) -> None:
        """In the order in which they were staged."""
        for scratch, target in self.targets.items():
            if scratch.exists():
                scratch.replace(target)


@contextmanager
def staged() -> Iterator[Stage]:
    """If the block succeeds, all of its files move into place. Otherwise none does."""
    stage = Stage()
    try:
        try:
            yield stage
            for scratch in stage.targets:
                with scratch.open("r+b") as file:
                    os.fsync(file.fileno())
        except OSError as error:
            if not (error.errno and stage.targets):
                raise
            last = list(stage.targets.values())[-1]
            cause = f"{error.strerror}, while writing {last}; no file has been changed"
            raise OSError(error.errno, cause) from None
        try:
            stage.move()
        except KeyboardInterrupt:  # It is too late to stop.
            stage.move()
            raise
    finally:
        for scratch in stage.targets:
            scratch.unlink(missing_ok=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place if the block succeeds."""
    with staged() as stage:
        yield stage.path_for(path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for any other process that holds the folder. Where there are no such locks, go on."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have none.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def write(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a whole file."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def check_folder(path: Path) -> None:
    """Refuse now, without making it, a folder that could not be written to later."""
    nearest = next(p for p in (path.resolve(), *path.resolve().parents) if p.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"{path} cannot be written to, since {nearest} is a file or is read-only")
