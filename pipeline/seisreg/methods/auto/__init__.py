"""`auto`: the method that predicts withheld traces best. The study chooses it."""
