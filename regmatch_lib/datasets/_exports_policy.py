from regmatch_lib.datasets._figure_2 import figure_2

__all__ = ["figure_2"]
