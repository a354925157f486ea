# A fastprof model, in JSON or YAML and in either dialect.
# Run with: hepsl release converters/fastprof.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/fastprof/search.json
control_region: [control]
# If the data are in a file of their own, add `fastprof_data: data.json`.
