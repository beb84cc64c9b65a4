"""The kinds of model, a folder each, with the contract that they meet and the readers that they share."""
