"""Example missions, radio profiles and deployment files; `flightctl examples` copies them."""
