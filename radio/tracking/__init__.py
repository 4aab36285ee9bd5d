"""Finding the peer from measured link quality."""
