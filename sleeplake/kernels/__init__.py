"""Numeric kernels on plain arrays: no dask, xarray or files."""
