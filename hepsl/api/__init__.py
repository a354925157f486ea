"""The functions that `import hepsl` gives. Each does what the command of its name does."""
