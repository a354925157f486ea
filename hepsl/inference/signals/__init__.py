"""Asymptotic CLs and limits for many signals on one background."""
