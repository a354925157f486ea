"""SHIM: import FittedBackground from hepsl.inference.signals.background."""

from hepsl.inference.signals.background import FittedBackground as BatchAsymptotics  # noqa: F401
