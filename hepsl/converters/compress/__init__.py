"""Records as small models in the terms that a pyhf workspace has."""
