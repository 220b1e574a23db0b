"""The devices of a run and their series, which do not change as it goes."""
