from regmatch_lib.policy._tax_plane import TaxPlane, tax_plane

__all__ = ["TaxPlane", "tax_plane"]
