"""Study files, for projections, closed loops and tuning."""
