# What Combine's FitDiagnostics wrote, for a fit that masked the signal regions. It is an SL already.
# Run with: hepsl release converters/combine-fit.yaml -o DIR
format: hepsl.recipe
version: 1
source: ../fixtures/root/fitDiagnostics.root
combine_fit: fit_b
