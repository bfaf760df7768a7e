"""The chart engine: a picture described once, for the browser and Matplotlib to paint alike."""
