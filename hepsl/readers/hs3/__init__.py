"""HS3, the HEP Statistics Serialization Standard. Where ROOT and the standard differ, files follow ROOT."""

from hepsl.readers.protocol import Reader, Source


def _recognises(source: Source) -> bool:
    document = source.mapping("distributions")
    metadata = document.get("metadata")
    return "distributions" in document or (isinstance(metadata, dict) and "hs3_version" in metadata)


READER = Reader(_recognises, f"{__name__}.model:read")
