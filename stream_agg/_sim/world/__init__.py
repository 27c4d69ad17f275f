"""What is really there: forces, their formations and routes, and what befalls them."""
