"""What a team keeps of a match: the block of text for a commit message, and the link to the change that was tested."""

import re
from collections.abc import Sequence

from thetatune.protocol.library import network_names, sides_differ
from thetatune.protocol.run_state import Outcome
from thetatune.protocol.views import RunSummary

# Each known host's page for comparing two commits of one repository.
_COMPARE = {
    "github.com": "compare/{base}...{commit}",
    "codeberg.org": "compare/{base}...{commit}",
    "gitlab.com": "-/compare/{base}...{commit}",
    "bitbucket.org": "branches/compare/{commit}%0D{base}",
}
_ADDRESS = re.compile(
    r"(?:https?://|git://|ssh://git@|git@)(?:www\.)?([a-z.]+)[:/]((?:[\w.\-]+/)+[\w.\-]+?)(?:\.git)?/?", re.A
)


def commit_message(run: RunSummary, link: str = "", stages: Sequence[RunSummary] = ()) -> str:
    """A block for each of the run's `stages`, if it has any, or else its own. `link` is its page."""
    pages = link.removesuffix(str(run.id))
    return "\n\n".join(_block(stage, link and f"{pages}{stage.id}") for stage in stages or [run])


def _block(run: RunSummary, link: str) -> str:
    """The run's latest match, in the rows that engine teams know from OpenBench. Empty if it has none."""
    if (match := run.verification) is None:
        return ""
    conditions = [str(match.limit), f"Threads={run.engine.threads}"] if match.limit else [run.engine.name]
    conditions += [f"Hash={run.engine.hash_mb}MB"] if run.engine.hash_mb else []
    elo = f"{match.elo:z.2f} +- {(match.elo_high - match.elo_low) / 2:.2f} (95%)"
    rows = [("Elo", elo if match.has_elo else "too few pairs to tell")]
    rows.append(("SPRT" if match.sprt else "Conf", " ".join(conditions)))
    if run.base and sides_differ(run.networks):
        rows.append(("Nets", " vs ".join(network_names(run.networks.get(side, [])) for side in ("engine", "base"))))
    if sprt := match.sprt:
        bounds = f"({sprt.lower:.2f}, {sprt.upper:.2f}) [{sprt.test.elo0:.2f}, {sprt.test.elo1:.2f}]"
        rows.append(("LLR", f"{sprt.llr:z.2f} {bounds} {sprt.test.model}, {run.outcome or 'still playing'}"))
    rows.append(("Games", f"N: {2 * match.pairs} W: {match.wins} L: {match.losses} D: {match.draws}"))
    rows.append(("Penta", str(match.pentanomial)))
    if run.base_tc:
        rows.append(("Note", f"time odds: the base played at {run.base_tc}"))
    if match.repeats:
        rows.append(("Note", f"{match.repeats} pairs repeated earlier ones, and are left out of the Elo and the LLR"))
    if run.outcome is Outcome.UNDECIDED and run.outcome_reason:
        rows.append(("Note", run.outcome_reason))
    elif match.disputed:
        rows.append(("Note", "its workers disagree, so this result is disputed"))
    elif run.flagged:
        rows.append(("Note", "a flagged worker's results count in this run"))
    return "\n".join([f"{label:<5} | {text}" for label, text in rows] + ([link] if link else []))


def diff_url(run: RunSummary) -> str | None:
    """The page that compares a test's two commits, if both are on one host that we know."""
    if run.engine.git is None or run.base is None or run.base.git is None:
        return None
    own, base = _ADDRESS.fullmatch(run.engine.git.url), _ADDRESS.fullmatch(run.base.git.url)
    if not (own and base and own[1] == base[1] and own[1] in _COMPARE):
        return None
    if own[2] != base[2] and own[1] != "github.com":  # only GitHub finds a fork's commits by their hash alone
        return None
    return f"https://{own[1]}/{own[2]}/" + _COMPARE[own[1]].format(
        base=run.base.git.commit, commit=run.engine.git.commit
    )
