"""The link to PX4, through MAVSDK. The only place where NED exists."""
