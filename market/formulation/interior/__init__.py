"""An interior-point method whose time grows in step with the number of stores in a plan."""
