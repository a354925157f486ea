"""Decodes ROOT files and RooWorkspaces. It knows how they are stored, and nothing of statistics."""
