"""What a record is valid for."""

CODES: dict[str, str] = {
    "control_bins_chosen": "The SL absorbs other bins than the control regions', which did better on training signals.",
    "published_as_background": "The SL holds for yields, but leaves out the model's own signal, which it cannot carry.",
    "not_validated": "The record has not been compared with its full model.",
    "failed_validation": "The record failed its validation against the full model.",
    "use_not_validated": "The record was not validated for a signal that is given in this way.",
    "use_failed_validation": "The record failed its validation for signals that are given in this way.",
    "beyond_validated": "A significance, a CLs value or a value of t lies beyond those that were compared with the full model.",
    "weak_spot": "The signal is like those for which the record's validation found its limit to be off.",
    "control_share": "More of the signal's information is in control regions than the SLLS was validated for.",
    "control_transfer": "The SL allows for signal in the control regions that it has absorbed.",
    "signal_in_control_regions": "So much of the signal is in absorbed control regions that the SL may be off.",
    "signal_out_of_scope": "The SL was made with a signal that it would refuse as a new one.",
    "band_fills_control_region": "At an edge of the expected band, the signal would fill an absorbed control region.",
    "large_shared_uncertainty": "The signal shares an uncertainty with the background that is too large for an SL.",
    "correlation_lost": "The SL cannot correlate the signal with the background through parameters that they share.",
    "signal_not_linearised": "A linear SLLS keeps the signal's own modifiers, because its uncertainties are large.",
    "no_contours": "The patches of a grid do not differ in exactly two numbers, so it has no contours.",
}
