from regmatch_lib.files._read_residency import read_residency_data

__all__ = ["read_residency_data"]
