"""The compiled kernels that a wheel holds, so that a method's first use need not wait for the compiler.

Each is a file named by a hash of all that its code depends on: the platform, Python, numba, LLVM, the kernel's source
and its argument types. So stale or foreign code is never found. Only the processor is checked apart, since any that has
the instructions will do.
"""

import hashlib
import platform
import sysconfig
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from duckevents_udfs.runtime.fingerprints import PACKAGE

FOLDER = PACKAGE / "_kernels"

_CONFIG: Any = numba.config
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# Level 3 is the x86 processors from 2013 on, which have AVX2 and FMA. Other families get their baseline.
_PROCESSOR = "x86-64-v3" if _IS_X86 else "generic"
_LEVEL_2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_LEVEL_3 = (*_LEVEL_2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")

PORTABLE = {"NUMBA_CPU_NAME": _PROCESSOR, "NUMBA_CPU_FEATURES": "", "NUMBA_DISABLE_INTEL_SVML": "1"}
"""The environment variables under which numba compiles code that is fit to ship."""


def read(identity: str) -> bytes | None:
    """The shipped code of the kernel that `identity` describes, or None if there is none that can run here."""
    if not _usable():
        return None
    try:
        return zlib.decompress((FOLDER / _file_name(identity)).read_bytes())
    except (OSError, zlib.error):
        return None


def write(folder: Path, identity: str, code: bytes) -> None:
    """Put a kernel's code into `folder` as `read` expects it. The compression adds a checksum."""
    if _CONFIG.CPU_NAME != _PROCESSOR or _CONFIG.CPU_FEATURES or _CONFIG.BOUNDSCHECK:
        raise RuntimeError(f"Kernels are shipped only from a process whose environment has {PORTABLE}.")
    (folder / _file_name(identity)).write_bytes(zlib.compress(code))


def _file_name(identity: str) -> str:
    python = sysconfig.get_config_var("EXT_SUFFIX")  # names the version, the architecture and the C library
    facts = (python, platform.machine(), numba.__version__, llvmlite.__version__, _PROCESSOR, identity)
    return f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}.kernel"


@cache
def _usable() -> bool:
    """Whether the processor has the instructions, and the user has not asked numba for some other code."""
    special = _CONFIG.CPU_NAME or _CONFIG.CPU_FEATURES or _CONFIG.BOUNDSCHECK or _CONFIG.DEBUGINFO_DEFAULT
    if special or not FOLDER.is_dir():
        return False
    if not _IS_X86:
        return True
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return False
    return bool(_CONFIG.ENABLE_AVX) and all(features.get(feature) for feature in _LEVEL_3)
