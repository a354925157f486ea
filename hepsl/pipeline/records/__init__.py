"""Jobs on finished records: combine, prune and export."""
