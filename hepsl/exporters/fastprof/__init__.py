"""A record with its signal as a fastprof model."""

from dataclasses import dataclass

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.options import Options, option


@dataclass(frozen=True)
class FastprofExportOptions(Options):
    dialect: str = option("pypi", "Which fastprof is to read the export.", choices=["pypi", "head"])


class FastprofExporter:
    options = FastprofExportOptions
    file_name = "fastprof.json"

    def export(self, request: ExportRequest[FastprofExportOptions]) -> Exported:
        from hepsl.exporters.fastprof.export import export_fastprof

        return export_fastprof(request, request.options.dialect)
