"""The decentralised market of Hatziargyriou et al. (2004), section 1: deals struck in pairs."""
