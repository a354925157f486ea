# HEPData tables as a likelihood. The source may be an identifier too, like ins1234567.
# Run with: hepsl release converters/hepdata.yaml -o out
format: hepsl.recipe
version: 1
source: ../fixtures/hepdata/submission

# Where the tables' roles are not plain, name them, each as TABLE[:COLUMN]:
# observed: "Table 1:Data"
# background: "Table 1:Total background"
# covariance: Table 2
# signal: my_signal.csv

forms: [sl]
hepdata:
  comment: A simplified likelihood, restated in error-source form.
