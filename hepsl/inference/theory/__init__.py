"""The parts of `hepsl.theory`."""
