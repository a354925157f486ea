"""A model as HS3 0.2, in the spellings that ROOT reads."""

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.options import Options


class Hs3Exporter:
    options = Options
    file_name = "model.hs3.json"

    def export(self, request: ExportRequest[Options]) -> Exported:
        from hepsl.exporters.hs3.export import export_hs3

        return export_hs3(request)
