"""Taxes, subsidies and quotas for matching markets."""
# ruff: noqa: F403

from regmatch_lib import datasets as datasets
from regmatch_lib.aggregate import *
from regmatch_lib.estimation import *
from regmatch_lib.files import *
from regmatch_lib.frictions import *
from regmatch_lib.individual import *
from regmatch_lib.model import *
from regmatch_lib.policy import *
from regmatch_lib.transport import *
