"""The first Python that the shim runs. Its text is compiled into the extension, so it works if the package is gone."""

import ctypes
import os
import sys


class Host(ctypes.Structure):
    """What shim.c passes. `embedded` says that the shim started this Python, in a program that had none."""

    _fields_ = (
        ("api", ctypes.c_void_p),
        ("database", ctypes.c_void_p),
        ("start_listening", ctypes.c_void_p),
        ("stop_listening", ctypes.c_void_p),
        ("embedded", ctypes.c_bool),
        ("error", ctypes.c_char * 2048),
    )


def boot(address: int, search_path: list[bytes]) -> None:
    """Load duckevents into the database of the `Host` at this address, or leave an error there."""
    host = Host.from_address(address)
    try:
        if host.embedded:
            sys.path[:] = map(os.fsdecode, search_path)
        from duckevents.extension.loading import load

        load(host)
    except BaseException as error:
        remedy = "Run `duckevents extension` again, in a working Python environment."
        if not host.embedded:
            remedy = "This program runs its own Python: install duckevents there, and call duckevents.register."
        message = f"duckevents cannot be loaded. {type(error).__name__}: {str(error)[:1500].rstrip('.')}. {remedy}"
        host.error = message.encode("utf-8", "replace")[: Host.error.size - 1]
