"""What can be foreseen about a mission before it is flown."""
