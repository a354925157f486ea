"""Changes that a user asks of any model: fixed parameters, other bounds, blinding, another luminosity."""
