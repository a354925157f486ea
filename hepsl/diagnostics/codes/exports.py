"""The programs that load an export."""

CODES: dict[str, str] = {
    "hs3_readers": "ROOT and hepsl load the HS3 file, and it needs something that pyhs3 lacks.",
    "hs3_interpolation": "pyhs3 loads the HS3 file, and interpolates one of its variations in another way.",
    "smodels_empty_bins": "SModelS holds the background of a bin without events fixed, so its limits will differ.",
}
