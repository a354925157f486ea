# OpTHyLiC cards, one for each channel. The cards do not say how they are to be interpreted, so the recipe does.
# Run with: hepsl release converters/opthylic.yaml -o DIR
format: hepsl.recipe
version: 1
source:
  - ../fixtures/opthylic/electron.dat
  - ../fixtures/opthylic/muon.dat
interpolation: polyexpo
combination: multiplicative
stat_constraint: gamma-hyperbolic
