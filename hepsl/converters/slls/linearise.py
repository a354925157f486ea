"""SHIM: import from hepsl.converters.linearise."""

from hepsl.converters.linearise import *  # noqa: F403
