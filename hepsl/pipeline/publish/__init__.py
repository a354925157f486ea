"""Jobs that write records: a conversion, an export, a submission or a whole release."""
