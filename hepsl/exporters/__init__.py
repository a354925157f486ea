"""The formats of other programs, each behind the `Exporter` protocol. A plug-in needs only the names here.

The command line imports each exporter for its options, so an exporter imports numpy only once it is run.
"""

from hepsl.exporters.protocol import Exported, Exporter, ExportRequest
from hepsl.options import Options, option

__all__ = ["ExportRequest", "Exported", "Exporter", "Options", "option"]
