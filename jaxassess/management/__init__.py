"""Operating models, management procedures and the closed loop that joins them."""
