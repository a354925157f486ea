"""One drawer for each kind of figure. They compute nothing."""
