"""What a flight gave: its record, its figures and its files."""
