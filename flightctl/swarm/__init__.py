"""The link to the other drones and the operator, through MQTT."""
