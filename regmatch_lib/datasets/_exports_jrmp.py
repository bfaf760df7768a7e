from regmatch_lib.datasets._jrmp import synthetic_jrmp
from regmatch_lib.estimation._prefectures import prefectures

__all__ = ["prefectures", "synthetic_jrmp"]
