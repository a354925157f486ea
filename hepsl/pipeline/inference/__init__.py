"""CLs values, limits and significances, and the files that show them."""
