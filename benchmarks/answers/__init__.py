"""Realistic models in random units, each beside a well-scaled twin that is solved without dsc."""
