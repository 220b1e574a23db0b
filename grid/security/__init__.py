"""Dynamic security: would the microgrid ride through the loss of the grid?"""
