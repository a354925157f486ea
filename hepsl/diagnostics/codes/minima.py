"""Minima and allowed ranges."""

CODES: dict[str, str] = {
    "allowed_ranges": "CLs allows more values of the signal strength above its limit, as with interference.",
    "batch_resumed": "Some points of a batch come from an earlier run that was stopped.",
}
