"""What readers and writers share: bytes in and out, JSON and YAML, schemas and labels."""
