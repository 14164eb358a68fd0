import pytest

from tests.system import wait_until
from tests.worker.provisioning.test_provisioner import build_settings, failure_of, git_run, sha256
from thetatune.protocol.library import is_data_file
from thetatune_worker.settings import SandboxMode

FILES = {"big.nnue": b"big", "small one.nnue": b"small"}
# The build reads both networks by name. The engine loads them when it starts: one from its working folder, and one from
# beside its own file.
LOADS = r"""
#include <stdio.h>
#include <string.h>
#include <libgen.h>
static char loaded[64];
__attribute__((constructor)) static void load(int argc, char **argv) {
    char beside[4096];
    snprintf(beside, sizeof beside, "%s/small one.nnue", dirname(strdup(argv[0])));
    fgets(loaded, 20, fopen("big.nnue", "r"));
    fgets(loaded + strlen(loaded), 20, fopen(beside, "r"));
}
"""
MAKEFILE = """
$(EXE):
\tsed 's/Tiny with %s/Built with $(shell cat $(EVALFILE) big.nnue small*), and loaded %s/; s/, network)/, loaded)/' \\
\t    tiny.c | cat loads.h - > loading.c
\tcc -DTUNE loading.c -o $@
"""


def run_with(scripted_server, source, files):
    server = git_run(scripted_server, source)
    listed = [{"name": "x", "file_name": name, "sha256": sha256(content)} for name, content in files.items()]
    server.lease["networks"] = {"engine": listed}
    by_hash = {sha256(content): content for content in files.values()}
    server.answers["files"] = lambda request: (200, by_hash[request.path.rpartition("/")[2]])
    return server


@pytest.mark.slow
@pytest.mark.parametrize("sandbox", [SandboxMode.AUTO, SandboxMode.OFF])
def test_each_network_is_beside_the_makefile_and_the_engine_under_its_own_name(
    scripted_server, run_worker, repository, sandbox
):
    (repository.folder / "src/loads.h").write_text(LOADS)
    (repository.folder / "src/big.nnue").write_text("the repository's own")
    repository.commit(MAKEFILE)
    source = repository.source(network=sha256(b"big"), networks=list(FILES))
    server = run_with(scripted_server, source, FILES)
    with run_worker(server, sandbox=sandbox, **build_settings(repository)):
        wait_until(lambda: server.results or server.problems())
    assert not server.problems()
    assert server.seen("results")[0].body["engine"]["name"] == "Built with bigbigsmall, and loaded bigsmall"


@pytest.mark.parametrize("name", ["GNUmakefile", "../escape.nnue"])
def test_a_server_can_t_put_code_into_a_build_as_a_network(scripted_server, run_worker, repository, name):
    server = run_with(scripted_server, repository.source(), {"big.nnue": b"big", name: b"all:\n\tfalse\n"})
    assert "could be taken for code" in failure_of(server, run_worker, **build_settings(repository))


def test_only_names_of_data_stand_beside_sources():
    data = [
        "nn-5af11540bbfe.nnue",
        "pikafish.nnue",
        "nn.bin",
        "a.NET",
        "b.network",
        "c.nn",
        "d.pnn",
        "net.nnue.zst",
        "t1.pb.gz",
    ]
    code = [
        "Makefile",
        "vector",
        "tiny.c",
        "build.rs",
        "net.sh",
        "version.txt",
        "Cargo.toml",
        "libc.so.6",
        "a.dll",
        ".a.nnue",
        "x.nnue.h",
    ]
    assert [name for name in data + code if is_data_file(name)] == data
