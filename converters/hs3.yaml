# An HS3 file, as ROOT exports a workspace. The analysis on the observed data is found by itself.
# Run with: hepsl release converters/hs3.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/hs3/search.json
# To pick another analysis, add `measurement: NAME`.
