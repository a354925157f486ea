"""The HEPData site: its identifiers, its client, and its sandbox."""
