"""What makes any panel work: controls, redrawing, threads and saved pages. It knows no panel's subject."""
