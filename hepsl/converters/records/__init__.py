"""Work on finished records: new signals, combining and pruning."""
