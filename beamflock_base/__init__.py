"""What every layer needs: the readers of users' files, their error, and numeric types."""

from beamflock_base.hidden import watch

watch()
