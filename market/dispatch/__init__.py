"""Setting and moving power, reactive power and heat, whatever the rule."""
