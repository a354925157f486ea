"""SHIM: the backend is hepsl.spey_backend."""

from hepsl.spey_backend import HepslBackend  # noqa: F401
