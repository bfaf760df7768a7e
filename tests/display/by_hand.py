"""A market small enough to solve without the library, and ways to read a picture.

100 applicants of one type choose between a city (80 seats, surplus 3) and the north (50 seats, surplus −1).
Under logit shocks, matches² = unmatched × vacant × exp(surplus − tax) in each region (Choo and Siow).
"""

from types import SimpleNamespace

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.optimize import brentq

import regmatch_lib as rm

BLUE, RED, ORANGE, GREEN = "#0072B2", "#D55E00", "#E69F00", "#009E73"
GREY, PURPLE, SKY, PALE = "#777777", "#CC79A7", "#56B4E9", "#DDDDDD"
SURPLUS, SEATS = np.array([3.0, -1.0]), np.array([80.0, 50.0])
FLOOR = rm.Quotas(floors={"north": 18})


def market(city=80):
    return rm.Market([SURPLUS], [100], [city, 50], ["city", "north"])


def outcome(matches, seats=SEATS):
    """The taxes that give these matches, and everybody's welfare."""
    matches = np.array(matches, float)
    idle, vacant = 100 - matches.sum(), seats - matches
    taxes = (SURPLUS - np.log(matches**2 / (idle * vacant))).round(10)
    applicants, programs, revenue = 100 * np.log(100 / idle), seats @ np.log(seats / vacant), taxes @ matches
    return SimpleNamespace(
        matches=matches,
        idle=idle,
        taxes=taxes,
        applicants=applicants,
        programs=programs,
        revenue=revenue,
        welfare=applicants + programs + revenue,
    )


def solved(taxes=(0, 0), floor=0, cap=80, city=80):
    """With a floor on the north, a cap on the city's matches, and so many seats in the city."""
    seats = np.array([city, 50.0])

    def matches(idle):
        pull = idle * np.exp(SURPLUS - taxes)
        return np.clip((np.sqrt(pull**2 + 4 * pull * seats) - pull) / 2, [0, floor], [cap, 50])

    return outcome(matches(brentq(lambda idle: idle + matches(idle).sum() - 100, 0, 100, xtol=1e-13)), seats)


def least(instrument, floor=18):
    """The loosest "cap", or the fewest seats cut from the "city", that meets the floor."""
    return solved(**{instrument: brentq(lambda x: solved(**{instrument: x}).matches[1] - floor, 1, 80)})


def within(budget, floor=18):
    """The north sits on its floor, and a tax on the city pays what the budget does not."""
    city = brentq(lambda city: outcome([city, floor]).revenue + budget, 40, solved(floor=floor).matches[0])
    return outcome([city, floor])


FREE = solved()


def lost(one):
    return FREE.welfare - one.welfare


def blank():
    return Figure().subplots()


def colour(value):
    return to_hex(value).upper()


def words(texts):
    return [text.get_text() for text in texts]


def bars(ax):
    """Each rectangle's width, height and colour."""
    return [(one.get_width(), one.get_height(), colour(one.get_facecolor())) for one in ax.patches]


def columns(ax):
    """The heights and colours of a panel's movable bars."""
    (collection,) = ax.collections
    heights = [path.vertices[1, 1] for path in collection.get_paths()]
    return heights, [colour(one) for one in collection.get_facecolors()]


def line(ax, label):
    return next(one for one in ax.lines if one.get_label().startswith(label))
