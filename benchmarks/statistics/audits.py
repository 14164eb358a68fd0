"""How often the audits flag honest workers, and how soon they catch liars. Every figure is from seeded simulation.

python -m benchmarks.statistics.audits [honest] [saboteurs] [thirds] [matches] [--runs N] [--algorithm NAME]
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from benchmarks.tables import print_header, print_row, run_parts
from thetatune.arrays import Integers, Matrix, Vector
from thetatune.optimisers import OPTIMISERS
from thetatune.simulation.landscapes import FAMILIES
from thetatune.spsa_schedule import Schedule
from thetatune.stats.audit import AuditSums, report_totals
from thetatune.stats.audit_match import Findings, MatchAudit, audit_is_due
from thetatune.stats.audit_tune import WHOLE_ACCOUNT, Party, PartyId, TuneAudit

# Tunes

# From Δ and the honest results to the results and faults that are reported.
Sabotage = Callable[[Matrix, Vector, np.random.Generator], tuple[Vector, Integers]]


def lying(share: float, lie: Callable[[Matrix, Vector], Vector], faults: int = 0) -> Sabotage:
    def sabotage(delta: Matrix, match: Vector, rng: np.random.Generator) -> tuple[Vector, Integers]:
        chosen = rng.random(len(match)) < share
        return np.where(chosen, lie(delta, match), match), faults * chosen.astype(np.int64)

    return sabotage


def _disguised(push: Callable[[Matrix], Vector]) -> Callable[[Matrix, Vector], Vector]:
    """Sabotage that keeps the honest draws, and only chooses who wins the other pairs."""
    return lambda delta, match: np.abs(match) * np.where(push(delta) > 0, 1, -1)


SABOTEURS = {
    "θ+ always wins": lying(1, lambda _, match: np.full_like(match, 2)),
    "always draws": lying(1, lambda _, match: 0 * match),
    "never draws": lying(1, lambda delta, _: 2 * delta[:, 0] * delta[:, 1]),
    "a fault in a tenth of its pairs": lying(0.1, lambda _, match: match, faults=1),
    "pushes one parameter": lying(1, lambda delta, _: 2 * delta[:, 0]),
    "the same in a fifth of its pairs": lying(0.2, lambda delta, _: 2 * delta[:, 0]),
    "pushes one, with an honest draw rate": lying(1, _disguised(lambda delta: delta[:, 0])),
    "the same in a third of its pairs": lying(1 / 3, _disguised(lambda delta: delta[:, 0])),
    "pushes all, with an honest draw rate": lying(1, _disguised(lambda delta: delta.sum(axis=1) + delta[:, 0] / 2)),
    "inverts its results": lying(1, lambda _, match: -match),
}


@dataclass(frozen=True)
class Flag:
    worker: int  # 0 is the saboteur, if there is one
    own_pairs: int
    reason: str


def flags(
    family: str,
    workers: int,
    pairs: int,
    seed: int,
    sabotage: Sabotage | None = None,
    share: float = 0.1,
    algorithm: str = "spsa",
    *,
    accounts: int = 5,
    renames: bool = False,
    stops: bool = True,
    late: bool = False,
    out: float = 0.05,
) -> list[Flag]:
    """Tune with a fleet, and audit every report as the server does. Gives each worker's first flag, or its account's.

    Speeds span a thousandfold, and each worker has a draw rate of its own. Half the workers join late, though beside a
    saboteur only if `late`. The honest workers belong to `accounts` accounts, and the saboteur has its own. If it
    `renames` itself, each lease has a new name.

    A flagged worker gets no more pairs if the server `stops` it. About `out` of the run's pairs are out at once.
    """
    rng = np.random.default_rng(seed)
    landscape = FAMILIES[family].draw(rng)
    space = landscape.space
    optimiser = OPTIMISERS[algorithm](space, Schedule.over(pairs), seed)
    speeds = 1000 ** rng.random(workers)
    lateness = np.where(np.arange(workers) % 2 & (late or not sabotage), 0.8 * rng.random(workers), 0)
    if sabotage:
        speeds[0] = speeds[1:] @ (1 - lateness[1:]) * share / (1 - share)
    leases = np.ceil(speeds / speeds.sum() * min(pairs, 200 * workers) * out).astype(int)
    decisive = np.minimum((1 - landscape.draw_rate) * rng.uniform(0.75, 1.25, workers), 1)
    machines = [replace(landscape, draw_rate=1 - each) for each in decisive.tolist()]
    parties: dict[PartyId, Party] = {}

    def party(account: int, name: int) -> Party:
        if (key := PartyId(account, name)) not in parties:
            sums = AuditSums.empty(len(space))
            parties[key] = Party(key, sums, sums.totals.copy())
        return parties[key]

    audit = TuneAudit(space.names, 0, AuditSums.empty(len(space)), {})
    played, asked = np.zeros(workers, int), 0
    found: dict[int, Flag] = {}
    held: dict[int, tuple[Integers, Vector, bytes]] = {}
    due = sorted(zip((lateness * pairs / speeds.sum()).tolist(), range(workers), strict=True))
    while due:
        now, worker = heapq.heappop(due)
        if worker in held:
            ks, match, memo = held.pop(worker)
            delta, faults = optimiser.delta(ks), (rng.random(len(ks)) < 0.002).astype(np.int64)
            account, name = 1 + worker % accounts, 1 + worker
            if sabotage and worker == 0:
                match, faults = sabotage(delta, match, rng)
                account, name = 0, 1 + renames * (workers + int(ks[0]))
            optimiser.tell(ks, match, memo)
            played[worker] += len(ks)
            own, whole = party(account, name), party(account, WHOLE_ACCOUNT)
            audit.workers = len(parties)
            audit.judge(own, whole, ks, report_totals(delta, match, faults), parties.__getitem__)
            if reason := whole.flag or (None if renames and account == 0 else own.flag):
                found.setdefault(worker, Flag(worker, int(played[worker]), reason))
                if stops:
                    continue
        if asked < pairs:
            ks = np.arange(asked, min(asked + leases[worker], pairs))
            asked += len(ks)
            probes = optimiser.ask(ks)
            held[worker] = ks, machines[worker].play(probes.plus, probes.minus, rng), probes.memo
            heapq.heappush(due, (now + len(ks) / speeds[worker] * rng.uniform(0.8, 1.2), worker))
    return list(found.values())


def print_honest(runs: int, algorithms: list[str]) -> None:
    print_header("honest fleet: runs with anyone flagged", *algorithms)
    for family, workers in (("young", 200), ("untuned", 200), ("sharp", 20), ("untuned", 3)):
        pairs = min(100 * workers + 2000, 20_000)
        counts = [
            sum(
                bool(flags(family, workers, pairs, seed, algorithm=name, out=0.25 if name == "adaptive" else 0.05))
                for seed in range(runs)
            )
            for name in algorithms
        ]
        print_row(f"{workers} workers, `{family}`, {pairs:,} pairs", *(f"{count} of {runs}" for count in counts))


def print_saboteurs(runs: int, algorithms: list[str]) -> None:
    print_header(
        "saboteur with a tenth of 12,000 pairs", "family", "one name", "a new name each lease", "honest flagged"
    )
    for name, family in [*((name, "young") for name in SABOTEURS), ("inverts its results", "untuned")]:
        cells, honest = [], 0
        for renames in (False, True):
            cases = [(family, 20, 12_000, seed, SABOTEURS[name], 0.1, algorithms[0]) for seed in range(runs)]
            found = [flag for case in cases for flag in flags(*case, renames=renames)]
            caught = [flag.own_pairs for flag in found if flag.worker == 0]
            cells.append(f"{len(caught)} of {runs}" + (f", after {median(caught):.0f}" if caught else ""))
            honest += len(found) - len(caught)
        print_row(name, f"`{family}`", *cells, str(honest))


def print_thirds(runs: int, algorithms: list[str]) -> None:
    """The saboteur plays on after it is flagged, as it does with the admin token."""
    print_header("saboteur with a third of 6,000 pairs", "family", "flagged", "honest workers flagged")
    for name in ("always draws", "never draws", "pushes one parameter", "pushes all, with an honest draw rate"):
        for family in ("few", "untuned"):
            cases = [(family, 3 + 7 * (n % 2), 6000, n, SABOTEURS[name], 1 / 3, algorithms[0]) for n in range(runs)]
            found = [flag.worker for case in cases for flag in flags(*case, stops=False, late=True)]
            print_row(name, f"`{family}`", f"{found.count(0)} of {runs}", str(len(found) - found.count(0)))


# Matches


def played_match(
    rng: np.random.Generator, pairs: int, speeds: Vector, win: float = 0.14, loss: float = 0.14
) -> tuple[Integers, Vector, Integers]:
    """Each pair's worker, result and faults. Each machine has up to a quarter more or fewer decisive games."""
    workers = rng.choice(len(speeds), pairs, p=speeds / speeds.sum())
    sharpness, luck = rng.uniform(0.75, 1.25, len(speeds))[workers, None], rng.random((pairs, 2))
    match = ((luck < win * sharpness) * 1.0 - (luck > 1 - loss * sharpness)).sum(axis=1)
    return workers, match, rng.binomial(2, 0.002, pairs)


def audited_match(workers: Integers, match: Vector, faults: Integers, accounts: Integers | None = None) -> Findings:
    """Audit a match whenever the server would. Gives all the flags, and the last dispute.

    Worker n has the id n + 1, and `accounts[n]` as its account, or else one of its own.
    """
    ids, found = np.arange(1, workers.max() + 2), Findings()
    owners, flagged = ids if accounts is None else accounts[: len(ids)], set[int]()
    for end in [*(n for n in range(1, len(match)) if audit_is_due(n - 1, n)), len(match)]:
        columns = (np.ones(len(match)), faults, match == 0, match**2, match)
        sums = np.array([np.bincount(workers[:end], column[:end], len(ids)) for column in columns], float).T
        there = sums[:, 0] > 0
        new = MatchAudit(owners[there], ids[there], sums[there], flagged).findings()
        found = Findings(new.flags | found.flags, new.dispute)
        for account, worker in new.flags:
            flagged.update([worker] if worker != WHOLE_ACCOUNT else ids[owners == account].tolist())
    return found


def print_matches(runs: int, _: list[str]) -> None:
    print_header("match of 4,000 pairs", "liar flagged", "honest flagged", "disputed")
    lies: dict[str, Callable[[Vector], Vector]] = {
        "always wins": lambda match: np.full_like(match, 2),
        "turns its losses into wins": np.abs,
    }
    cases: list[tuple[int, str | None, float]] = [(honest, None, 0.0) for honest in (2, 3, 200)]
    cases += [(n, lie, share) for lie in lies for n, share in ((9, 0.1), (2, 0.5), (4, 0.9), (1, 0.5))]
    for honest, lie, share in cases:
        outcomes = []
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            speeds = (4 if honest < 10 else 1000) ** rng.random(honest)
            win = (0.12, 0.14, 0.25)[seed % 3]
            workers, match, faults = played_match(rng, 4000, np.r_[share / (1 - share) * speeds.sum(), speeds], win)
            found = audited_match(workers, np.where(workers == 0, lies[lie](match), match) if lie else match, faults)
            caught = PartyId(1, 1) in found.flags
            outcomes.append((caught, len(found.flags) > caught, found.dispute is not None))
        name = f"{honest} honest" + (f", and a liar with {share:.0%} that {lie}" if lie else "")
        print_row(name, *(f"{count} of {runs}" for count in np.sum(outcomes, axis=0)))


PARTS = {
    "honest": (print_honest, 10),
    "saboteurs": (print_saboteurs, 4),
    "thirds": (print_thirds, 6),
    "matches": (print_matches, 60),
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
