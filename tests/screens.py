"""A screen's launch, and simulated games for it."""

import random

from thetatune.screens.change_file import read_changes

FILE = """Razor, 240, 300
UseIIR, false, true
Style, Solid, Very Wild, wild <u>
"""
WORTH = {("Razor", 300): 0.15, ("UseIIR", True): 0.15, ("Style", "Very Wild"): -0.1}  # of a game's score
SPRT = {"elo0": 0, "elo1": 60, "model": "logistic"}


def launch_screen(api, text=FILE, **fields):
    changes = [change.model_dump() for change in read_changes(text).changes]
    body = {"name": "ideas", "engine": {"name": "engine"}, "limit": {"tc": "10+0.1"}, "changes": changes, "seed": 1}
    return api.ok("POST", "/screens", body | ({} if "pairs" in fields else {"sprt": SPRT}) | fields)


def games_of(lease, worth=WORTH, seed=0):
    """A function that gives a pair's two scores."""

    def games(pair):
        plus, minus = (
            sum(worth.get(item, 0) for item in zip(lease["names"], pair[side], strict=True)) for side in SIDES
        )
        rng, wins = random.Random(f"{seed} {pair['k']} {lease['verification']}"), 0.3 + plus - minus
        return [(draw < wins) / 2 + (draw < wins + 0.4) / 2 for draw in (rng.random(), rng.random())]

    return games


SIDES = ("plus", "minus")


def play(api, worth=WORTH, until=lambda: False, worker="box", pairs=32):
    """Gives the leases."""
    leases = []
    while not until() and (lease := api.lease(pairs, worker)):
        api.report(lease, games_of(lease, worth))
        leases.append(lease)
    return leases


def by_name(api, run):
    return {change["name"]: change for change in api.run(run)["changes"]}


def outcomes(api, run):
    return [change["outcome"] for change in api.run(run)["changes"]]
