"""Fits as xarray Datasets: making them, and reading levels and records from them."""
