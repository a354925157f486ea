import csv
import io
from dataclasses import dataclass

from hepsl.exporters import Exported, Options, option


@dataclass(frozen=True)
class CsvOptions(Options):
    decimals: int = option(2, "The decimals of the CSV export.", type=int, least=0)


class CsvExporter:
    options = CsvOptions
    file_name = "background.csv"

    def export(self, request):
        sl, text = request.simplified("sl").record, io.StringIO()
        rows = zip(sl.bins, sl.m1.round(request.options.decimals), strict=True)
        csv.writer(text).writerows([("bin", "background"), *rows])
        return Exported(text.getvalue().encode())
