# An unbinned model. Its simplified forms are binned, and are validated against the unbinned likelihood.
# Run with: hepsl release converters/unbinned.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/unbinned/peak.v1.yaml
# The bins are automatic. For even ones, add for instance `bin_width: 0.25`.
