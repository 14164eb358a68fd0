import subprocess
import sys

from thetatune_worker.games.pgn_file import PgnFile

# Appends as Windows does: it finds the end, and only then writes there.
SLOW_WRITER = """
import io, sys, time
from thetatune_worker.system.shared_files import append_whole

class SeekThenWrite(io.FileIO):
    def write(self, data):
        self.seek(0, io.SEEK_END)
        print(flush=True)
        time.sleep(0.3)
        return super().write(data)

append_whole(SeekThenWrite(sys.argv[1], "r+"), b"1. e4 *\\n")
"""


def test_writers_that_share_a_file_do_not_overwrite_each_other(tmp_path):
    pgn = PgnFile(path := tmp_path / "games.pgn")
    with subprocess.Popen([sys.executable, "-c", SLOW_WRITER, path], stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        pgn.append("1. d4 *\n")
    pgn.close()
    assert path.read_text() == "1. e4 *\n1. d4 *\n"
    assert list(tmp_path.glob("games*")) == [path]
