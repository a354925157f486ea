"""CLs and limits for every patch of a patchset."""
