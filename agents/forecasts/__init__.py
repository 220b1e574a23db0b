"""Forecasts of load, sun, wind, heat and prices, which agents bid on."""
