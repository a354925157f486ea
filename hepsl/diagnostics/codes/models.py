"""Models and their data."""

CODES: dict[str, str] = {
    "no_observed_data": "An SL gives no observed data, so its mean background stands in for them.",
    "covariance_repaired": "A covariance was slightly indefinite, and its correlations were moved to repair that.",
    "rho_repaired": "No correlation matrix ρ gives an SL's m2 together with its m3, so the nearest one is used.",
    "skewness_cut": "A third moment is larger than the SL's form allows, and was reduced.",
    "approximate_group": "A group of uncertainties was changed in an SL whose moments were fitted as a whole.",
    "events_outside_range": "Events outside the range of their category are left out.",
    "one_step_lost": "A model from a fastprof file was changed, so it is profiled exactly and not in one step.",
    "asimov_background": "Says which background stands in for blinded data: that before or after a fit.",
    "negative_asimov_yield": "A negative expected yield stands in for blinded data as no events.",
    "shared_nuisance": "An uncertainty of the signal is taken to be the model's nuisance parameter of the same name.",
    "undetermined_normalisation": "No control region determines a free parameter, so the SL gives it a very wide Gaussian.",
    "partitions_shift_background": "An SL's skewed partitions move its likeliest background from that of the total moments.",
    "response_not_kept": "The model is too large for its SL to keep the background's response to each parameter.",
    "response_not_combined": "In a combination of SLs, a nuisance shared by the signals no longer moves the backgrounds.",
    "leading_direction_only": "Only the largest eigenvector of a shared partition is correlated between combined SLs.",
}
