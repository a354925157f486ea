# A Combine datacard with TH1 templates. The ROOT file is found beside the card.
# Run with: hepsl release converters/combine.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/combine/templates.txt
mass: 125
# For one parameter of interest for each signal process, add `poi_per_process: true`.
