"""HEPData tables, submissions and the client."""
