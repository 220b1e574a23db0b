"""The browser UI, a Mesa `SolaraViz` app."""
