# A pyhf workspace with a patchset: records tuned on one patch, and tried on all the others.
# Run with: hepsl release converters/pyhf.yaml -o out
format: hepsl.recipe
version: 1
title: An example search in jets and missing momentum

source: ../fixtures/pyhf/workspace.json
patchset: ../fixtures/pyhf/patchset.json
patch: signal_900_250   # leave it out for one background record that serves every patch

control_region: ["CR_*"]   # all others are signal regions

forms: [sl, slls]
require: [slls]
partition:
  theory: "theory_*"

limit_tolerance: 0.05
t_tolerance: 0.5

hepdata:
  comment: Simplified likelihoods of an invented search.
  location: Auxiliary material
  keywords:
    cmenergies: [13000]
    reactions: [P P --> JETS + INVISIBLE]
