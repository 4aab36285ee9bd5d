"""Mission files: settings, references and the fence."""
