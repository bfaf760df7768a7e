"""Still plots. They only draw, and know nothing of widgets."""
