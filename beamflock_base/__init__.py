"""What every layer needs: the readers of users' files, their error, and numeric types."""
