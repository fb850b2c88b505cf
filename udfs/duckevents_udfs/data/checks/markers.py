"""The numbers that customarily stand for a missing value."""

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats

_NINES = (9.99, 9.999, 29.999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99)
_LARGE = (9999.999, 99_999, 999_999, 9_999_999, 32_767, 32_768, 65_535, 2**31 - 1, 2**31, 2**32 - 1, 1e20, 1e30)
_NETCDF_FILL = 9.96921e36
MARKERS = np.outer((1, -1), (*_NINES, *_LARGE, _NETCDF_FILL)).ravel().astype(np.float32)
"""What catalogues and loggers write where nothing was measured. In single precision, so that a FLOAT matches too."""


def is_among(values: Floats, markers: np.ndarray) -> Bools:
    """Which values are markers, to single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), markers)


def show_marker(marker: float) -> str:
    """A marker as it was written, even in a FLOAT column."""
    return f"{marker:.15g}" if float(marker).is_integer() else f"{marker:.7g}"
