from regmatch_lib.datasets._transfers import synthetic_transfers

__all__ = ["synthetic_transfers"]
