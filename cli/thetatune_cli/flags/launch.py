"""The flags that `tune` and `run create` share, and the `Launch` request that they describe."""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.books import rereadable
from thetatune.formats.params import read_params_file
from thetatune.gains import ALPHA, GAMMA
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE, Parameter
from thetatune.protocol.game_settings import DEFAULT_MARGIN_MS, EngineSpec
from thetatune.protocol.launch import Launch, ParameterSpec
from thetatune.protocol.views import BookView
from thetatune.variants import variant_of
from thetatune_cli.client.http import Client, NotFound
from thetatune_cli.flags import common, games
from thetatune_cli.terminal.output import print_note

_LARGE_BOOK_BYTES = 2_000_000

Seed = Annotated[
    int | None, typer.Option("--seed", min=0, help="The seed for the probes and openings. By default, a random one.")
]
RunName = Annotated[str | None, typer.Option("--name", help="The run's name.")]
Verify = Annotated[
    int | None,
    typer.Option(
        "--verify",
        min=0,
        metavar="PAIRS",
        help="After the tune, play this many pairs of tuned against start values. 0 skips this.",
    ),
]


@dataclass(frozen=True)
class LaunchFlags:
    params: Annotated[Path | None, typer.Option("--params", metavar="FILE", help="The file of parameters to tune.")] = (
        None
    )
    pairs: Annotated[int | None, typer.Option("--pairs", min=1, help="How many pairs of games to tune with.")] = None
    tc: common.Tc = None
    nodes: common.Nodes = None
    depth: common.Depth = None
    book: common.BookFile = None
    option: common.EngineOptions = None
    algorithm: Annotated[str, typer.Option("--algorithm", help=f"The optimiser: {', '.join(OPTIMISERS)}.")] = "spsa"
    verify: Verify = None
    sprt: common.Sprt = None
    sprt_model: common.SprtModel = "normalized"
    seed: Seed = None
    name: RunName = None
    variant: common.Variant = "chess"
    chess960: games.Chess960 = False
    no_adjudication: games.NoAdjudication = False
    resign: games.Resign = None
    draw: games.Draw = None
    margin: games.Margin = DEFAULT_MARGIN_MS
    alpha: Annotated[float, typer.Option("--alpha", help="α, the exponent by which the steps shrink.")] = ALPHA
    gamma: Annotated[float, typer.Option("--gamma", help="γ, the exponent by which the probes shrink.")] = GAMMA
    stability: Annotated[
        float | None,
        typer.Option("--stability", "-A", help="A, which damps the first steps. By default, a tenth of --pairs."),
    ] = None
    max_pairs_out: Annotated[
        int | None, typer.Option("--max-pairs-out", min=1, help="The most pairs that may be leased to workers at once.")
    ] = None

    def read_parameters(self) -> list[Parameter]:
        if self.params is None:
            raise ThetatuneError("Give the parameter file with --params FILE.")
        return read_parameters(self.params)

    def launch(self, engine: EngineSpec, parameters: list[Parameter], default_verify: int = 0) -> Launch:
        """Build the request without its book. `with_book` adds the book once a server is available."""
        if self.pairs is None:
            raise ThetatuneError("Give the length of the tune with --pairs N.")
        if self.algorithm not in OPTIMISERS:
            raise ThetatuneError(f"--algorithm {self.algorithm!r} is unknown. Choose one of {', '.join(OPTIMISERS)}.")
        if self.sprt and self.verify == 0:
            raise ThetatuneError("--sprt needs pairs to play, but --verify is 0. Give one or the other.")
        if self.sprt:
            default_verify = 0  # an SPRT has its own limit on pairs
        if self.book and not self.book.is_fifo():
            file_sha256(self.book)  # report a missing book before anything is started
        source = UNPRINTABLE.sub("?", self.params.stem) if self.params else "tune"
        return common.build_model(
            Launch,
            name=f"{engine.name}: {source}"[:MAX_NAME_LENGTH] if self.name is None else self.name,
            engine=engine,
            params=parameter_specs(parameters),
            pairs=self.pairs,
            limit=common.parse_limit(self.tc, self.nodes, self.depth),
            algorithm=self.algorithm,
            seed=self.seed,
            verify=default_verify if self.verify is None else self.verify,
            sprt=common.parse_sprt(self.sprt, self.sprt_model),
            variant=variant_of(self.variant, engine.options),
            chess960=self.chess960,
            adjudication=games.parse_adjudication(self.no_adjudication, self.resign, self.draw),
            margin_ms=self.margin,
            alpha=self.alpha,
            gamma=self.gamma,
            A=self.stability,
            max_pairs_out=self.max_pairs_out,
        )


def read_parameters(path: Path) -> list[Parameter]:
    read = read_params_file(path)
    for warning in read.warnings:
        print_note(warning)
    return read.parameters


def parameter_specs(parameters: list[Parameter]) -> list[ParameterSpec]:
    return [common.build_model(ParameterSpec, **asdict(parameter)) for parameter in parameters]


def file_sha256(path: Path) -> str:
    if path.is_fifo():  # hashing a pipe would leave nothing to upload
        raise ThetatuneError(f"{path} is a pipe, which can be read only once. Save it as a file.")
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None


def with_book(client: Client, launch: Launch, path: Path | None) -> Launch:
    """Add the book to a launch, and upload it unless the server already has it."""
    if path is None:
        return launch
    with rereadable(path) as file:
        try:
            book = client.get(BookView, f"books/{file_sha256(file)}", variant=launch.variant)
        except NotFound:
            name = UNPRINTABLE.sub("?", path.name)[-MAX_NAME_LENGTH:]
            if file.stat().st_size > _LARGE_BOOK_BYTES:
                print_note(f"Loading {name}, which can take a minute. The next run with it won't have to.")
            book = client.upload(BookView, "books", file, name=name, variant=launch.variant)
    return launch.model_copy(update={"book": book.sha256, "chess960": launch.chess960 or book.chess960})
