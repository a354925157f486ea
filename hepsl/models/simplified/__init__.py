"""The two simplified likelihoods: SL and SLLS."""
