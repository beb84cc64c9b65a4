"""A stock from any assessment: tables of numbers, F and biology at age, taken as they are."""
