"""Work that takes many measurements, or none: sweeps, validation and design."""
