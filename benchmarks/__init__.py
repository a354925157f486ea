"""Side-by-side measurements. `benchmarks/run` runs them all."""
