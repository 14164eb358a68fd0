"""Reads an engine's source files, and replaces them with their edited versions."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.source_editing import SourceFile
from thetatune.source_editing.source_file import DATA_SUFFIXES
from thetatune_cli.project.clone import Clone

_LARGEST_FILE = 16 * 2**20
_CODE_SUFFIXES = (
    *(".c", ".h", ".cc", ".hh", ".cpp", ".hpp", ".cxx", ".hxx", ".cppm", ".ixx", ".inc", ".inl", ".ipp", ".def", ".cu"),
    *(".rs", ".cs", ".java", ".kt", ".go", ".zig", ".d", ".swift", ".dart", ".js", ".mjs", ".ts"),
    *(".py", ".pyx", ".nim", ".jl", ".rb"),
)
_DATA_FILE_IN_A_STRING = re.compile(rf"""({"|".join(map(re.escape, DATA_SUFFIXES))})["']""".encode())


def read_sources(paths: Sequence[Path]) -> list[SourceFile]:
    """A file that is named twice, or through a link as well, is read once."""
    sources: dict[tuple[int, int | str], SourceFile] = {}
    for given in paths:
        path = given
        try:
            for path in _sources_in(given) if given.is_dir() else [given]:
                state = path.stat()
                identity = (state.st_dev, state.st_ino or str(path.resolve()))  # some file systems number no files
                with suppress(*[ThetatuneError] * (path is not given)):  # a folder may hold binaries of any name
                    sources[identity] = sources.get(identity) or _read(path, state.st_size)
        except OSError as error:
            raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None
    return list(sources.values())


def _read(path: Path, size: int) -> SourceFile:
    if not path.is_file():
        raise ThetatuneError(f"{path} is not a file or a folder. Name the engine's source.")
    if size > _LARGEST_FILE:
        raise ThetatuneError(f"{path} is over {_LARGEST_FILE >> 20} MiB. Name only files that declare values.")
    return SourceFile.decode(str(path), path.read_bytes())


def _sources_in(folder: Path) -> list[Path]:
    """Its code, and the data files that the engine's code names. Others may be a tune's own input or output."""
    clone = Clone.around(folder)
    if clone:  # a build script outside the folder may name a file inside it
        names = Clone(folder).ask("ls-files", "-z", ":/").split("\0")
        listed = [Path(name) for name in dict.fromkeys(names) if name]
    else:
        listed = sorted(path.relative_to(folder) for path in _unhidden(folder))
    files = {folder / name: name.parts[0] != ".." for name in listed}
    files = {path: is_inside for path, is_inside in files.items() if path.is_file() and not path.is_symlink()}
    code = [path for path in files if path.suffix.lower() in _CODE_SUFFIXES]
    data = [path for path in files if files[path] and path.suffix.lower() in DATA_SUFFIXES]
    named = {name for path in code if data for name in _data_files_named_in(path)}
    found = [path for path in code if files[path]] + [path for path in data if path.name in named]
    if not found:
        raise ThetatuneError(f"{folder} has no source files{' that git tracks' if clone else ''}. Name the files.")
    return found


def _unhidden(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names)


def _data_files_named_in(path: Path) -> Iterator[str]:
    text = path.read_bytes() if path.stat().st_size <= _LARGEST_FILE else b""
    for suffix in _DATA_FILE_IN_A_STRING.finditer(text):
        yield os.fsdecode(re.split(rb"""["'/\\]""", text[max(suffix.start() - 255, 0) : suffix.end(1)])[-1])


def patch_root(files: Sequence[SourceFile]) -> Path:
    """The folder from which `git apply` can reach these files: their clone's top, or else the nearest to this one."""
    folders = [Path(file.name).resolve().parent for file in files]
    try:
        clone = Clone.around(Path(os.path.commonpath(folders)))
        return clone.root.resolve() if clone else Path(os.path.commonpath([Path.cwd().resolve(), *folders]))
    except ValueError:  # they are on several drives
        return Path(folders[0].anchor)


def write_sources(files: Sequence[SourceFile]) -> None:
    """Write every file beside its original before any is replaced, so that a full disk leaves all as they were."""
    staged: list[tuple[Path, Path, bool]] = []
    replaced: list[str] = []
    with ExitStack() as cleanup:
        try:
            for file in files:
                path = Path(file.name).resolve()
                if not os.access(path, os.W_OK):
                    raise ThetatuneError(f"{file.name} is read-only. Nothing was written.")
                handle, name = tempfile.mkstemp(prefix=".thetatune-", dir=path.parent)
                copy = Path(name)
                cleanup.callback(copy.unlink, missing_ok=True)
                with os.fdopen(handle, "wb") as stream:
                    stream.write(file.encode())
                staged.append((path, copy, _can_stand_in(copy, path)))
            for path, copy, can_stand_in in staged:
                if can_stand_in:
                    copy.replace(path)
                else:
                    with path.open("r+b") as stream:
                        stream.write(copy.read_bytes())
                        stream.truncate()
                replaced.append(str(path))
        except OSError as error:
            written = f"Only {', '.join(replaced)}" if replaced else "Nothing"
            raise ThetatuneError(f"Can't write {path}: {error.strerror}. {written} was written.") from None


def _can_stand_in(copy: Path, original: Path) -> bool:
    """Give the copy the original's owner and mode. False if it can't have them, or if the original has other names."""
    state = original.stat()
    try:
        if sys.platform != "win32":
            os.chown(copy, state.st_uid, state.st_gid)
    except OSError:
        return False
    shutil.copymode(original, copy)
    return state.st_nlink <= 1
