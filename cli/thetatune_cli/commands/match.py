"""`thetatune match`: play two engines, or two settings of one, against each other on this machine."""

import random
import signal
from collections.abc import Generator, Iterable
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from thetatune.advice.run import repeats_warning
from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book, read_book
from thetatune.formats.quoting import list_names
from thetatune.parameters import name_key
from thetatune.protocol.fields import MAX_PAIRS
from thetatune.protocol.game_settings import GameSettings
from thetatune.protocol.launch import SprtSpec
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import Tally
from thetatune.stats.repeats import describe_early_end, only_repeats_remain, pair_key
from thetatune_cli.client.library_names import find_book_file
from thetatune_cli.flags import common, games
from thetatune_cli.flags.groups import with_flag_groups, with_headings
from thetatune_cli.flags.project_defaults import with_project_defaults
from thetatune_cli.project.keys import Command
from thetatune_cli.terminal.match_report import describe_record
from thetatune_cli.terminal.output import print_note
from thetatune_cli.terminal.progress import Progress
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, probe
from thetatune_worker.engine.process import DEFAULT_START_SECONDS
from thetatune_worker.engine.validation import OptionValues
from thetatune_worker.games.diagnosis import FIRST_GAMES, EarlyFaultCheck
from thetatune_worker.games.match import MatchPlayer, shuffled_openings
from thetatune_worker.games.match_setup import DEFAULT_HANG_SECONDS, MatchSetup, Side
from thetatune_worker.games.pgn_file import PgnFile
from thetatune_worker.games.pool import PlayedPair
from thetatune_worker.games.tablebases import Tablebases
from thetatune_worker.system.console import treat_console_close_as_sigterm
from thetatune_worker.system.machine import games_at_once

_FAULTS_SHOWN = 10
_INTERRUPTED = 130


@with_headings(
    {
        "Engines": "--engine --second-engine --first --second --engine-dir --second-engine-dir",
        "Match": "--pairs --sprt --sprt-model --base-tc --seed",
        "This machine": "--concurrency --tablebase-path --hang-seconds --start-seconds --pgn --uci-log",
    }
)
@with_project_defaults(Command.MATCH)
@with_flag_groups
def command(
    *,
    engine: Annotated[str, typer.Option("--engine", metavar="PATH", help="The engine, with any arguments.")],
    second_engine: Annotated[
        str | None, typer.Option("--second-engine", metavar="PATH", help="The opponent. By default, the same engine.")
    ] = None,
    first: Annotated[
        list[str] | None,
        typer.Option("--first", metavar="NAME=VALUE", help="A UCI option for the first side. Can be repeated."),
    ] = None,
    second: Annotated[
        list[str] | None,
        typer.Option("--second", metavar="NAME=VALUE", help="A UCI option for the second side. Can be repeated."),
    ] = None,
    pairs: Annotated[
        int | None, common.count_option("--pairs", "How many pairs of games to play. With --sprt, the most to play.", 1)
    ] = None,
    flags: games.GameFlags,
    base_tc: games.BaseTc = None,
    tablebase_path: games.TablebasePath = None,
    concurrency: common.Concurrency = None,
    seed: Annotated[
        int | None, typer.Option("--seed", min=0, help="The seed for the order of openings. By default, a random one.")
    ] = None,
    sprt: common.Sprt = None,
    sprt_model: common.SprtModel = "normalized",
    hang_seconds: games.HangSeconds = DEFAULT_HANG_SECONDS,
    start_seconds: games.StartSeconds = DEFAULT_START_SECONDS,
    engine_dir: games.EngineDir = None,
    second_engine_dir: Annotated[
        Path | None,
        typer.Option("--second-engine-dir", help="The second engine's working folder. By default, --engine-dir."),
    ] = None,
    pgn: games.Pgn = None,
    uci_log: Annotated[
        Path | None, typer.Option("--uci-log", help="Append every line to and from the engines to this file.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Play two engines, or two settings of one, against each other, and report the Elo between them."""
    limit = flags.limit()
    base_tc = limit.stated_odds(games.read_base_tc(base_tc))
    test = common.parse_sprt(sprt, sprt_model)
    if pairs is None and test is None:
        raise ThetatuneError("Give --pairs N, --sprt ELO0,ELO1, or both.")
    shared = common.parse_options("--option", flags.option)
    own = common.parse_options("--first", first), common.parse_options("--second", second)
    settings = flags.game_settings(shared)
    game = settings.game
    protocol = game.protocol(settings.protocol)
    first_command = EngineCommand.parse(engine, engine_dir)
    second_command = EngineCommand.parse(second_engine or engine, second_engine_dir or engine_dir)
    with closing(MatchPlayer()) as player:
        book = read_book(find_book_file(flags.book), game, plies=flags.plies) if flags.book else None
        for warning in (*game.launch_notes, *(book.warnings if book else ())):
            print_note(warning)
        ask = partial(probe, seconds=start_seconds, say=print_note, protocol=protocol)
        first_engine = ask(first_command)
        second_engine_info = first_engine if second_command == first_command else ask(second_command)
        first_options = _side_options(shared, own[0], first_engine, second_engine_info)
        second_options = _side_options(shared, own[1], second_engine_info, first_engine)
        same_name = first_engine.name == second_engine_info.name
        setup = MatchSetup(
            plus=Side(first_engine, first_options, first_engine.name + " (first)" * same_name),
            minus=Side(second_engine_info, second_options, second_engine_info.name + " (second)" * same_name, base_tc),
            games=GameSettings.of(settings, chess960=settings.chess960 or (book is not None and book.chess960)),
            hang_seconds=hang_seconds,
            pgn=pgn is not None,
            event="thetatune match",
            uci_log=uci_log and uci_log.absolute(),
            tablebases=Tablebases.for_games(tablebase_path, settings),
        )
        if uci_log:
            _check_writable(uci_log)
        book = book or default_book(game, settings.chess960)
        seed = random.randrange(10**6) if seed is None else seed
        concurrency = concurrency or games_at_once(setup.threads, setup.hash_mb)
        clocks = f"{limit} against {base_tc}" if base_tc else limit
        note = f"{setup.plus.label} against {setup.minus.label} at {clocks}, {concurrency} at once, seed {seed}"
        if repeats := repeats_warning(limit, pairs or MAX_PAIRS, test is not None, len(book)):
            print_note(repeats)

        match = _Match(pairs, test, len(book), can_repeat=not limit.is_timed)
        results = player.play(setup, shuffled_openings(book, pairs or MAX_PAIRS, seed), concurrency)
        match.follow(results, note, pgn, as_json)


@dataclass
class _Match:
    pairs: int | None
    test: SprtSpec | None
    openings: int
    can_repeat: bool
    tally: Tally = field(default_factory=Tally)
    distinct: Tally = field(default_factory=Tally)  # without the repeats
    seen: set[int] = field(default_factory=set)
    repeats_in_a_row: int = 0

    @property
    def record(self) -> MatchRecord:
        return MatchRecord.of(self.tally, self.test, self.distinct)

    def follow(self, results: Generator[PlayedPair, None, None], note: str, pgn: Path | None, as_json: bool) -> None:
        """Count the results as they come, and print the record however the match ends."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        treat_console_close_as_sigterm()
        try:
            with (
                closing(PgnFile(pgn)) if pgn else nullcontext() as pgn_file,
                Progress("Match", self.pairs, note=note) as progress,
                closing(results),
            ):
                self._record_results(results, progress, pgn_file)
        except KeyboardInterrupt:
            self._print_record(as_json)
            raise typer.Exit(_INTERRUPTED) from None
        except ThetatuneError:
            if self.tally.pairs:
                self._print_record(as_json)
            raise
        self._print_record(as_json)

    def _record_results(self, results: Iterable[PlayedPair], progress: Progress, pgn: PgnFile | None) -> None:
        first_games = EarlyFaultCheck()
        losers_by_fault: set[float] = set()
        for played in results:
            if played.suspensions:
                progress.log(f"This machine was suspended, so pair {played.pair.number} was played again.")
            for fault in played.faults[: max(0, _FAULTS_SHOWN - self.tally.faults)]:
                progress.log(f"Pair {played.pair.number}, game {fault.game + 1}: {fault.detail}")
            self._count(played)
            if pgn is not None:
                pgn.append(played.pgn)
            record = self.record
            progress.update(record.pairs, _progress_detail(record))
            losers_by_fault.update(played.scores[fault.game] for fault in played.faults)
            # Faults on one side are a valid result. If both sides fault, more games would measure nothing.
            diagnosis = first_games.add(played)
            if diagnosis and len(losers_by_fault) == 2 and 2 * (self.pairs or MAX_PAIRS) > FIRST_GAMES:
                raise ThetatuneError(diagnosis)
            if record.sprt is not None and record.sprt.decision is not None:
                break
            if self.test is not None and only_repeats_remain(self.repeats_in_a_row, self.openings):
                progress.log(describe_early_end(self.openings))
                break
        if diagnosis := first_games.diagnosis():
            progress.log(diagnosis)

    def _print_record(self, as_json: bool) -> None:
        print(self.record.model_dump_json() if as_json else describe_record(self.record))

    def _count(self, played: PlayedPair) -> None:
        counts = Tally.of([played.scores], [fault.reason for fault in played.faults])
        self.tally += counts
        if self.can_repeat:
            if (key := pair_key(played.pair.opening, played.scores, played.digest)) in self.seen:
                self.repeats_in_a_row += 1
                return
            self.seen.add(key)
        self.distinct += counts
        self.repeats_in_a_row = 0


def _progress_detail(record: MatchRecord) -> str:
    parts = [f"{record.elo:+z.0f} ± {(record.elo_high - record.elo_low) / 2:.0f} Elo"] if record.has_elo else []
    if record.sprt is not None:
        parts.append(f"LLR {record.sprt.llr:.2f}")
    if record.repeats:
        parts.append(f"repeats: {record.repeats:,}")
    if record.faults:
        parts.append(f"faults: {record.faults:,}")
    return ", ".join(parts)


def _side_options(shared: OptionValues, own: OptionValues, engine: EngineInfo, opponent: EngineInfo) -> OptionValues:
    """Merge the shared options with one side's own.

    A shared option that only the opponent declares is dropped. One that neither engine declares is kept, so that the
    check of options refuses it.
    """
    lacking = [name for name in shared if not engine.option(name) and opponent.option(name)]
    if lacking:
        print_note(f"{engine.name} plays without {list_names(lacking)}, which only its opponent declares.")
    given = (*(item for item in shared.items() if item[0] not in lacking), *own.items())
    return dict({name_key(name): (name, value) for name, value in given}.values())


def _check_writable(path: Path) -> None:
    try:
        path.open("ab").close()
    except OSError as error:
        raise ThetatuneError(f"{path} can't be written: {error.strerror}.") from None
