"""60 GHz links: channel, array, link budget, beam tracking and radio drivers."""

from beamflock_base.moved import forward

forward(
    {
        "radio.array": "radio.models.antenna",
        "radio.budget": "radio.models.budget",
        "radio.channel": "radio.models.channel",
        "radio.tracker": "radio.tracking.tracker",
        "radio.drift": "radio.tracking.drift",
        "radio.protocol": "radio.drivers.protocol",
        "radio.server": "radio.drivers.server",
    }
)
