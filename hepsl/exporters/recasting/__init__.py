"""What SModelS, MadAnalysis and CheckMATE share: each takes the moments of an SL, in files of its own."""
