"""60 GHz links: channel, array, link budget, beam tracking and radio drivers."""
