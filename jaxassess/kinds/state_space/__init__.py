"""The state-space kind of model file."""
