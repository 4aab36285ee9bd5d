"""The east-north-up frame that the swarm shares."""

import math

import pymap3d

from flightctl.mission.settings import Origin
from radio.arrays import Vec3


def to_shared(origin: Origin, lat_deg: float, lon_deg: float, alt_m: float) -> Vec3:
    """Up is height above the origin's level, so a level flight stays level at any range."""
    east, north, _ = pymap3d.geodetic2enu(
        lat_deg, lon_deg, origin.alt_m, origin.lat_deg, origin.lon_deg, origin.alt_m
    )
    return float(east), float(north), alt_m - origin.alt_m


def distance_from(origin: Origin, lat_deg: float, lon_deg: float) -> float:
    """In a straight line. East and north cannot tell: they are small at the antipode too."""
    return math.hypot(
        *pymap3d.geodetic2enu(
            lat_deg, lon_deg, origin.alt_m, origin.lat_deg, origin.lon_deg, origin.alt_m
        )
    )


def to_geodetic(origin: Origin, position: Vec3) -> Vec3:
    """Latitude and longitude in degrees, and altitude above mean sea level."""
    lat, lon, _ = pymap3d.enu2geodetic(
        position[0], position[1], 0.0, origin.lat_deg, origin.lon_deg, origin.alt_m
    )
    return float(lat), float(lon), origin.alt_m + position[2]
