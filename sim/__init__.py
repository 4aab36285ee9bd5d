"""Simulation: plants, baselines, studies, the PX4 stand-in and the SITL harness."""

from beamflock_base.moved import forward

forward(
    {
        "sim.plant": "sim.vehicles.plant",
        "sim.radio_emulator": "sim.radios.emulator",
        "sim.theory": "sim.study.theory",
    }
)
