# A full binned model in hepsl's own format.
# Run with: hepsl release converters/model.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/model/search.v1.yaml
control_region: [CR]
