from regmatch_lib.datasets._jrmp import synthetic_jrmp
from regmatch_lib.datasets._jrmp_published import beside_published
from regmatch_lib.estimation._prefectures import prefectures

__all__ = ["beside_published", "prefectures", "synthetic_jrmp"]
