"""The instruction sets of this machine's processor."""

import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path


def cpu_flags(cpuinfo: Path = Path("/proc/cpuinfo")) -> list[str]:
    """Return the flags that every core has, in the system's own spelling."""
    with suppress(OSError):
        if cores := re.findall(r"^(?:flags|[Ff]eatures)\s*:(.*)", cpuinfo.read_text(errors="replace"), re.MULTILINE):
            return sorted(set.intersection(*(set(flags.split()) for flags in set(cores))))
    # Windows and macOS have no such file. numpy has asked the processor, though only about vector and bit instructions.
    with suppress(ImportError, AttributeError):
        features = import_module("numpy._core._multiarray_umath").__cpu_features__
        return sorted(name.lower() for name, present in features.items() if present)
    return []
