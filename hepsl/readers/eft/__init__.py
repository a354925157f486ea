"""What fits of effective field theories bring: predictions, and measurements in the EFT exercise's JSON."""

from hepsl.readers.protocol import Reader

MEASUREMENT = Reader(
    lambda source: {"bf", "cov"} <= source.mapping("bf").keys(), f"{__name__}.measurement:read", joins=True
)
