"""The answer first: a result as a brief that an official can act on, with its evidence in words."""

from regmatch_lib.briefs._brief import Brief, Evidence
from regmatch_lib.briefs._write import brief

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.briefs._brief import warning_html
from regmatch_lib.briefs._published import reform_of, subsidy_words

__all__ = ["Brief", "Evidence", "brief"]
