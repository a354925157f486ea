"""Measurements and predictions."""

CODES: dict[str, str] = {
    "measurement": "The model is validated as a measurement, and the note says why.",
    "no_full_model": "The source is itself simplified, so nothing was validated against a full model.",
    "validated_as_measurement": "A limit or a significance comes from a record that was validated only near its best fit.",
}
