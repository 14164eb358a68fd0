"""Gives an engine the definition of a user's own variant, in a file that its option `VariantPath` names."""

import os
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import EngineError

VARIANT_PATH = "VariantPath"


def write_variant_file(definition: str) -> Path:
    """Call this at each start of an engine, since the system may clear temporary files during a long run."""
    from thetatune_worker.system.scratch import temporary_root  # slow to import

    content = definition.encode()
    try:
        path = temporary_root() / f"variant-{sha256(content).hexdigest()[:32]}.ini"
        if not path.is_file():  # a link never replaces a file, which a confined engine would then be denied
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_bytes(content)
            with suppress(FileExistsError):
                path.hardlink_to(partial)
            partial.unlink()
    except OSError as error:
        raise EngineError(f"The variant file can't be written for the engine: {error.strerror}.") from None
    return path


def allowed_to_read(command: EngineCommand, path: Path) -> EngineCommand:
    if (confinement := command.confinement) is None:
        return command
    return replace(command, confinement=replace(confinement, readable=(*confinement.readable, str(path))))
