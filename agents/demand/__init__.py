"""Flexible demand: appliances, curtailable loads, vehicles and heat pumps."""
