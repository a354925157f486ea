"""Reading ROOT files."""

CODES: dict[str, str] = {
    "combine_fit": "Says which of Combine's fits is taken, and what of it gives the moments and the signal.",
    "signal_in_covariance": "Combine's covariance holds the signal's uncertainty, which is taken for the background's.",
    "free_parameters_held": "Combine's pre-fit covariance leaves out the parameters that have no constraint.",
}
