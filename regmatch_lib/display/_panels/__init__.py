"""The panels: what each one's sliders mean, what it solves, and what it says."""
