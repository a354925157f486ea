"""Models and their data."""

CODES: dict[str, str] = {
    "made_binned": "An unbinned model became a binned one, because its signal was given bin by bin.",
    "shared_nuisance": "An uncertainty of the signal is taken to be the model's nuisance parameter of the same name.",
}
