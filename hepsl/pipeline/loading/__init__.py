"""From what the user names to a model: the source, its options, its signal and its edits."""
