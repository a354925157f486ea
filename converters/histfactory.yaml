# HistFactory XML: give the top-level file. Its channels and ROOT files are found from there.
# Run with: hepsl release converters/histfactory.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/histfactory/config/search.xml
# To pick another <Measurement> than the first, add `measurement: NAME`.
