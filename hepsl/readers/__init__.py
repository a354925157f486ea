"""Files to models, one format a module."""
