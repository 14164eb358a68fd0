"""`thetatune run screen`: launch a screen on a server."""

from thetatune.errors import ThetatuneError
from thetatune.protocol.launch import ScreenLaunch
from thetatune_cli.client.uploads import with_book
from thetatune_cli.commands.run.follow import FollowFlags
from thetatune_cli.commands.run.launching import ShareFlags, post_launch, report_launch
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.engine import EngineFlags
from thetatune_cli.flags.screen import ScreenFlags
from thetatune_cli.flags.server import ServerFlags


def screen(
    *,
    engine: EngineFlags,
    flags: ScreenFlags,
    share: ShareFlags,
    following: FollowFlags,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Launch a screen, which tests many changes to an engine's options in the same games.

    Each change plays to its own SPRT's decision, or all play for a number of pairs. `run export` lists the winners.
    """
    if engine.referee is not None:
        raise ThetatuneError("A screen sets an engine's options. A referee plays only tunes.")
    changes = flags.read_changes()
    launch = build_model(ScreenLaunch, **dict(flags.launch(engine.spec(flags.option), changes)) | vars(share))
    with server.client() as client:
        launch = with_book(client, launch, flags.book, flags.plies)
        run = post_launch(client, launch.ROUTE, launch, engine.files(), flags.name is None)
        report_launch(client, run, following, as_json)
