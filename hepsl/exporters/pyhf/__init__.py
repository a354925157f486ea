"""A record as a small pyhf workspace, with its signals as patches."""

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.options import Options


class PyhfExporter:
    options = Options
    file_name = "workspace.json"

    def export(self, request: ExportRequest[Options]) -> Exported:
        from hepsl.exporters.pyhf.export import export_pyhf

        return export_pyhf(request)
