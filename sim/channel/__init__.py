"""The simulated way from the tag to the ADC."""
