"""The SITL harness: real services, autopilots and a broker, each in its own process."""
