"""Linear rules on the inputs, of which a mixture is one: checking and meeting them, and drawing within them."""
