"""The options that blind a model, project it, or fix its parameters."""
