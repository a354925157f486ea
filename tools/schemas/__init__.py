"""The definitions from which `tools/write_schemas.py` writes the files in schemas/. Each stands once."""
