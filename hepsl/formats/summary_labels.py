"""The qualifiers, headers and error labels of a measurement's tables, shared by the writer and the reader."""

CONTENT = "Measurement"
"""The qualifier that marks a column as ours. Its value is one of the five below."""
VALUES = "values"
SOURCES = "error sources"
CORRELATIONS = "correlations"
COVARIANCE = "covariance"
PARAMETERS = "parameters"

DATA, ASIMOV = "Data", "Asimov"
"""A qualifier of a blinded measurement, and its value."""

TOTAL, STATISTICAL, SYSTEMATIC = "total", "stat", "syst"

GROUP = "Group: "
"""Followed by its name."""
REST = "rest"
"""In place of "stat" for published values, whose unnamed errors may be of any kind."""

OBSERVABLE = "Measured value"
"""The header of the values, if the metadata give none."""
NAME = "Parameter"
LABEL = "Label"
UNITS = "Units"
REFERENCE = "Reference"
PREDICTION = "Prediction"
ERROR = "Root of the covariance's diagonal"
MINUS_99, PLUS_99 = "Fall at 99% CL", "Rise at 99% CL"
"""Readers take a header with a word like "error" for that of the column before it."""
LOWER, UPPER = "Lower bound", "Upper bound"

FIRST_BIN_NAME = "Name of the first bin"
"""A column of an SL's covariance, whose axes have numbers."""
