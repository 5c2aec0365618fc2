"""What happens at one moment: pulses, switches, and compartments that run empty."""
