"""fastprof's model files, as release 0.4.1 and the development version each write them."""

from hepsl.readers.fastprof.options import FastprofOptions
from hepsl.readers.protocol import Reader

READER = Reader(lambda source: "model" in source.mapping("model"), f"{__name__}.model:read", FastprofOptions)
