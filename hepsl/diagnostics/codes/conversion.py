"""Making and changing records."""

CODES: dict[str, str] = {
    "accuracy_unused": "--accuracy was given for an SLLS that keeps nothing exact, where it does nothing.",
    "correlated_parameters": "Lists the nuisance parameters that a combination of SLLS records shares between them.",
    "different_constraints": "The records constrain a shared parameter differently, so it is correlated in units of σ.",
    "exponential_sum": "Bins with exponential yields were added, which is exact only to first order.",
    "edited_record": "Fixing or bounding a record's parameters may not do what it does in the full model.",
    "far_projection": "An SLLS is projected to so much more data that what it leaves out may matter.",
    "fixed_parameters": "Lists the parameters that --fix holds, with their values.",
    "luminosity_projection": "The model is a projection to another luminosity, with its errors scaled as stated.",
    "no_prefit_values": "A record, or its export, that is blinded or projected cannot undo the fit that it was made from.",
    "no_training_limits": "The full model gives no limit for any training signal, so the SLLS keeps every variation exact.",
    "poi_fixed": "A parameter of interest is fixed, so what it scales counts as background.",
    "pois_identified": "The signal strengths of combined records have different names, and are taken to be one.",
    "profiled_to_convergence": "A combination is profiled to its minimum, although one of its records asks for one step.",
    "record_without_signal": "A record in a combination has no signal, and only constrains shared nuisance parameters.",
    "records_in_tension": "The combined fit pulls a parameter far from where a record was linearised.",
    "unused_parameters": "A model file declares parameters on which no sample depends.",
}
