"""Generated examples, which `hepsl example` writes."""
