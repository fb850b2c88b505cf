"""The statistics behind duckevents: Arrow in, Arrow out, with numba kernels between."""
