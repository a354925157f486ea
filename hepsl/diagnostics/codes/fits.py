"""Fits, limits and toys."""

CODES: dict[str, str] = {
    "at_bound": "A parameter rests on a bound that someone chose, so the result depends on that bound.",
    "at_physical_bound": "A parameter rests on a bound that the model needs, such as 0 for a yield.",
    "low_counts": "The result rests on fewer than five background events, where asymptotic formulae are poor.",
    "no_expected_limit": "No signal strength is expected to be excluded at an edge of the band.",
    "no_expected_significance": "The fits for the expected significance failed.",
    "beyond_poi_range": "The data prefer, or allow, values outside the range of a parameter of interest.",
    "open_interval": "The data do not bound a parameter of interest on both sides.",
    "undetermined_parameter": "No bin or constraint determines a parameter, so its fitted value is arbitrary.",
    "no_impact_at_bound": "A parameter that rests on a bound has no error and no impact.",
    "approximate_covariance": "The errors of the parameters come from an approximation to the Hessian.",
    "poor_fit": "The model does not describe its data: the goodness of fit has a p-value below 1%.",
    "few_toys": "There were too few toys for the precision wanted, or to reach so small a probability.",
    "failed_toys": "The fits of some toys failed, and the Monte Carlo error allows for them.",
    "negative_toy_background": "In over 1% of the toys a background was drawn below zero, and set to zero.",
    "control_region_prior": "Toys take the nuisance parameters from their posterior in the control bins.",
    "flat_normalisation_prior": "Free normalisations have flat priors within their bounds.",
    "normalisations_held": "Free normalisations are at their initial values, and add no uncertainty.",
    "long_posterior_tail": "The Bayesian limit depends a little on where the flat prior of the signal ends.",
}
