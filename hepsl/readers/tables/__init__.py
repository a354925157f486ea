"""Tables of yields, errors and matrices as a likelihood, whatever file they came in."""
