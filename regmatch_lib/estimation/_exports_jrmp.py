from regmatch_lib.estimation._residency import ResidencyData, ResidencyTruth, ResidencyYear

__all__ = ["ResidencyData", "ResidencyTruth", "ResidencyYear"]
