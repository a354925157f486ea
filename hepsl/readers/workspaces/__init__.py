"""pyhf workspaces and their patches."""
