"""Files to models. Each format is a folder with a `Reader`, which registry.py lists."""
