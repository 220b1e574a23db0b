"""Finding the tables in a file, however its provider lays them out."""
