"""Setting and moving power, reactive power and heat, and what a schedule costs."""
