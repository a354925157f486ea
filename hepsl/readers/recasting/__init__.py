"""The analysis files of recasting tools, as tables of regions and their covariance."""
