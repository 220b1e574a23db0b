"""The balanced AC load flow, its sensitivities and the limits that follow from them."""
