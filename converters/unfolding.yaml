# A measurement: six cross sections, each a signal strength of a pyhf workspace.
# Run with: hepsl release converters/unfolding.yaml -o out
format: hepsl.recipe
version: 1
title: An example cross section in transverse momentum

source: ../fixtures/unfolding/workspace.json
poi: mu_1,mu_2,mu_3,mu_4,mu_5,mu_6
as: measurement   # several parameters of interest would say so too

require: [slls, measurement]
partition:   # the groups of the errors' breakdown
  detector: "detector_*"
  theory: "theory_*"

hepdata:
  comment: An invented differential cross section.
  keywords:
    cmenergies: [13000]
    reactions: [P P --> Z0 X]
    observables: [SIG]
  observable: Fiducial cross section
  axes: ["pT [GeV]"]
  pois:   # a signal strength times its reference is the cross section
    mu_1: {edges: [40, 63], units: fb, reference: 32.63}
    mu_2: {edges: [63, 101], units: fb, reference: 21.87}
    mu_3: {edges: [101, 160], units: fb, reference: 14.66}
    mu_4: {edges: [160, 254], units: fb, reference: 9.83}
    mu_5: {edges: [254, 403], units: fb, reference: 6.59}
    mu_6: {edges: [403, 640], units: fb, reference: 4.42}
