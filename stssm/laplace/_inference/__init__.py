"""What follows from an optimum: errors, derived quantities, profiles and checks."""
