"""What a likelihood is. Nothing here reads or writes a file."""
