"""The HEPData site: its identifiers, its client, and its own containers of tables."""
