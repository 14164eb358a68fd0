"""The flags that the commands which launch a run share, and the requests that they describe."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.books.addresses import is_url
from thetatune.formats.params import ParamFile, read_params_file
from thetatune.gain.checks import DEFAULT_CHECK_SHARE
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE, Parameter
from thetatune.protocol.game_settings import EngineSpec, Limit
from thetatune.protocol.launch import Launch, ParameterSpec
from thetatune.protocol.views import RunSummary
from thetatune.spsa_schedule import ALPHA, GAMMA
from thetatune_cli.client.library_names import file_or_name
from thetatune_cli.client.uploads import file_sha256
from thetatune_cli.flags import common
from thetatune_cli.flags.games import GameFlags
from thetatune_cli.terminal.output import print_note

Seed = Annotated[
    int | None, typer.Option("--seed", min=0, help="The seed for the probes and openings. By default, a random one.")
]
RunName = Annotated[str | None, typer.Option("--name", help="The run's name.")]
Verify = Annotated[
    int | None,
    common.count_option(
        "--verify", "After the tune, play this many pairs of tuned against start values. 0 skips this.", metavar="PAIRS"
    ),
]
MatchPairs = Annotated[
    int | None, common.count_option("--pairs", "How many pairs of games to play. With --sprt, the most to play.", 1)
]
MaxPairsOut = Annotated[
    int | None, typer.Option("--max-pairs-out", min=1, help="The most pairs that may be leased to workers at once.")
]
Longer = Annotated[
    bool, typer.Option("--longer", help="Play at about six times the run's limit, as from 10+0.1 to 60+0.6.")
]


def longer_limit(run: RunSummary) -> Limit:
    if run.limit is None:
        raise ThetatuneError(f"Run {run.id} is played by a referee, so it has no limit for --longer to raise.")
    return run.limit.longer()


@dataclass(frozen=True, kw_only=True)
class CommonFlags(GameFlags):
    """What every kind of run has."""

    HEADING = "Run"

    sprt: common.Sprt = None
    sprt_model: common.SprtModel = "normalized"
    seed: Seed = None
    name: RunName = None
    max_pairs_out: MaxPairsOut = None

    def settings(self, engine: EngineSpec, default_name: str) -> dict[str, Any]:
        """The fields of `CommonSettings` but the book, which `with_book` adds once a server is available."""
        book = file_or_name(self.book) if self.book and not is_url(self.book) else None
        if isinstance(book, Path) and not book.is_fifo():
            file_sha256(book)  # report a missing book before anything is started
        return dict(self.game_settings(engine.options, engine.referee)) | {
            "name": UNPRINTABLE.sub("?", default_name)[:MAX_NAME_LENGTH] if self.name is None else self.name,
            "engine": engine,
            "seed": self.seed,
            "sprt": common.parse_sprt(self.sprt, self.sprt_model),
            "max_pairs_out": self.max_pairs_out,
        }


@dataclass(frozen=True, kw_only=True)
class _TuneFlags:
    HEADING = "Tune"

    params: Annotated[Path | None, typer.Option("--params", metavar="FILE", help="The file of parameters to tune.")] = (
        None
    )
    pairs: Annotated[int | None, common.count_option("--pairs", "How many pairs of games to tune with.", 1)] = None
    algorithm: Annotated[
        str, typer.Option("--algorithm", metavar="NAME", help=f"The optimiser: {', '.join(OPTIMISERS)}.")
    ] = "spsa"
    verify: Verify = None


@dataclass(frozen=True, kw_only=True)
class LaunchFlags(CommonFlags, _TuneFlags):
    """A tune's flags. --help lists those of the last base class first."""

    HEADING = "Tune"

    check_share: Annotated[
        float | None,
        typer.Option(
            "--check-share",
            metavar="SHARE",
            help="Spend this share of the games on the present values against the start, to estimate the gain. "
            f"By default {DEFAULT_CHECK_SHARE} in `tune`, and 0 in `run create`.",
        ),
    ] = None
    alpha: Annotated[float, typer.Option("--alpha", help="α, the exponent by which the steps shrink.")] = ALPHA
    gamma: Annotated[float, typer.Option("--gamma", help="γ, the exponent by which the probes shrink.")] = GAMMA
    stability: Annotated[
        float | None,
        typer.Option(
            "--stability",
            "-A",
            metavar="PAIRS",
            help="A, in pairs, which damps the first steps. By default, a tenth of --pairs.",
        ),
    ] = None
    a_ratio: Annotated[
        float | None,
        typer.Option(
            "--a-ratio", metavar="RATIO", min=0, help="A as a share of --pairs, as fishtest and OpenBench ask for it."
        ),
    ] = None

    def read_parameters(self) -> ParamFile:
        if self.params is None:
            raise ThetatuneError("Give the parameter file with --params FILE.")
        return read_parameters(self.params)

    def launch(self, engine: EngineSpec, parameters: list[Parameter], default_verify: int = 0) -> Launch:
        if self.pairs is None:
            raise ThetatuneError("Give the length of the tune with --pairs N.")
        if self.algorithm not in OPTIMISERS:
            raise ThetatuneError(f"--algorithm {self.algorithm!r} is unknown. Choose one of {', '.join(OPTIMISERS)}.")
        if self.sprt and self.verify == 0:
            raise ThetatuneError("--sprt needs pairs to play, but --verify is 0. Give one or the other.")
        if self.stability is not None and self.a_ratio is not None:
            raise ThetatuneError("-A and --a-ratio both set A. Give one or the other.")
        if self.a_ratio is not None and not self.a_ratio <= 1:
            raise ThetatuneError(f"--a-ratio {self.a_ratio:g}: give a share of the pairs, such as 0.1. -A takes pairs.")
        if self.sprt:
            default_verify = 0  # an SPRT has its own limit on pairs
        launch, warnings = common.build_model(
            Launch,
            **self.settings(engine, f"{engine.name}: {self.params.stem if self.params else 'tune'}"),
            params=parameter_specs(parameters),
            pairs=self.pairs,
            algorithm=self.algorithm,
            verify=default_verify if self.verify is None else self.verify,
            **({} if self.check_share is None else {"check_share": self.check_share}),
            alpha=self.alpha,
            gamma=self.gamma,
            A=self.stability if self.a_ratio is None else round(self.a_ratio * self.pairs, 6),
        ).without_engine_settings()
        for warning in warnings:
            print_note(f"Warning: {warning}")
        return launch


def read_parameters(path: Path) -> ParamFile:
    read = read_params_file(path)
    for warning in read.warnings:
        print_note(warning)
    return read


def parameter_specs(parameters: list[Parameter]) -> list[ParameterSpec]:
    return [common.build_model(ParameterSpec, **asdict(parameter)) for parameter in parameters]
