"""Writing files, all or none: a reader sees an old file or a new one, never a part."""

import errno
import hashlib
import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from eopt.errors import InputError

# The extended attribute that holds the digest of a file as we wrote it.
_MARK = "user.eopt.sha256"


def write_atomic(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write `data` (text as UTF-8, line ends untouched) to `path`, all or nothing."""
    write_all({Path(path): data})


def write_all(
    files: Mapping[Path, str | bytes],
    *,
    copies: Mapping[Path, Path] | None = None,
    mark: bool = False,
) -> None:
    """Write every file, or on an error or an interrupt leave them all as they were.

    A symbolic link is followed, and a replaced file keeps its mode. `copies` gives, for some of
    the paths, a free name at which the old file stays. With `mark`, `is_as_marked` can tell later
    whether a file was changed.
    """
    copies = copies or {}
    try:
        with ExitStack() as undo:
            steps = []
            for path, data in files.items():
                target = _target(path)
                new, old = _hidden(target, "partial"), None
                undo.callback(new.unlink, missing_ok=True)
                _stage(new, data.encode() if isinstance(data, str) else data, target, mark)
                if target.exists():
                    old = copies.get(path) or _hidden(target, "old")
                    _duplicate(target, old)
                undo.callback(_restore, target, new, old)
                steps.append((path, target, new, old))
            for path, target, new, _ in steps:  # noqa: B007, the error below names the path
                new.replace(target)
            undo.pop_all()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    for path, _, _, old in steps:
        if old and path not in copies:
            with suppress(OSError):
                old.unlink()


def is_as_marked(path: Path, data: bytes) -> bool | None:
    """Whether `data` is what `write_all` wrote and marked at `path`. None if there is no mark."""
    with suppress(OSError):
        if hasattr(os, "getxattr"):
            return os.getxattr(path, _MARK) == digest(data)
    return None


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


def _target(path: Path) -> Path:
    """The name to replace: the file behind a link, unless its folder is closed to us."""
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it is a folder" if path.is_dir() else "it is not a file")
    real = Path(os.path.realpath(path))
    return real if os.access(real.parent, os.W_OK) else path


def _hidden(target: Path, suffix: str) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}.{suffix}")


def _stage(new: Path, data: bytes, target: Path, mark: bool) -> None:
    with new.open("xb") as file:
        with suppress(OSError):  # not every file system has extended attributes
            if mark and hasattr(os, "setxattr"):
                os.setxattr(new, _MARK, digest(data))
        _copy_access(target, new)  # before the data, which may be private
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, if it exists and as far as we may."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)


def _duplicate(target: Path, copy: Path) -> None:
    """Give the old content a second name, which must be free."""
    # A link takes no room and needs no right to read, but would share the edits of other links.
    with suppress(OSError):
        if target.stat().st_nlink == 1 and not target.is_symlink():
            os.link(target, copy)
            return
    with ExitStack() as undo:
        with copy.open("xb") as file:
            undo.callback(copy.unlink)
            _copy_access(target, copy)
            with target.open("rb") as source:
                shutil.copyfileobj(source, file)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copystat(target, copy)
        undo.pop_all()


def _restore(target: Path, new: Path, old: Path | None) -> None:
    if new.exists():  # the target is still the old file
        if old:
            old.unlink()
    elif old:
        shutil.move(old, target)
    else:
        target.unlink()
