"""A measurement's plain Gaussian, for programs that fit effective field theories."""

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.options import Options


class SMEFiTExporter:
    options = Options
    file_name = "measurement.yaml"

    def export(self, request: ExportRequest[Options]) -> Exported:
        from hepsl.exporters.measurement.documents import smefit_data
        from hepsl.exporters.measurement.gaussian import gaussian_for

        summary, loss = gaussian_for(request, "SMEFiT")
        return Exported(smefit_data(summary, request.output.stem), loss)


class EftExerciseExporter:
    options = Options
    file_name = "eft_measurement.json"

    def export(self, request: ExportRequest[Options]) -> Exported:
        from hepsl.exporters.measurement.documents import exercise_measurement
        from hepsl.exporters.measurement.gaussian import gaussian_for

        summary, loss = gaussian_for(request, "the EFT exercise's fit")
        return Exported(exercise_measurement(summary), loss)
