"""Complex gains stored as two real parts: real and imaginary, or magnitude and phase."""
