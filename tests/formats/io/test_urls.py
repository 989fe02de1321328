import gzip
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import neuron_samples as s
import pytest

import nanoatlas
from nanoatlas.formats.io.sources import Source, find_sources

FILES = {
    "a.swc": s.SWC.encode(),
    "b c.swc.gz": gzip.compress(s.SWC.encode()),
    "more/d.zip": s.zipped({"d.asc": s.ASC, "e.swc": s.SWC}),
    "more/f.tar.gz": gzip.compress(s.tarred({"f.swc": s.SWC})),
    ".hidden.swc": b"\0",
    "old.zarr/zarr.json": b"{}",
    "old.zarr/g.swc": b"\0",
}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def in_memory(tmp_path):
    memory = fsspec.filesystem("memory")
    memory.pipe({f"/{tmp_path.name}/{name}": data for name, data in FILES.items()})
    yield f"memory://{tmp_path.name}"
    memory.rm(f"/{tmp_path.name}", recursive=True)


@pytest.fixture
def on_the_web(tmp_path):
    """A loopback server that, like many, sends only whole files."""
    for name, data in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_folders_and_patterns_at_a_url(in_memory):
    assert [source.stem for source in find_sources(in_memory, [".swc"])] == ["a", "b c"]
    assert [source.name for source in find_sources(f"{in_memory}/*.swc", [])] == [f"{in_memory}/a.swc"]


@pytest.mark.parametrize("place", ["in_memory", "on_the_web"])
def test_a_remote_file_streams_seeks_and_is_missed(request, place):
    home = request.getfixturevalue(place)
    source = Source.of(f"{home}/b c.swc.gz")
    with source.open() as file:
        assert file.read() == s.SWC.encode()
    with source.open_raw() as file:
        file.seek(-8, 2)
        assert file.read() == FILES["b c.swc.gz"][-8:]
    assert (source.stored, source.is_compressed, source.is_local) == (len(FILES["b c.swc.gz"]), True, False)
    with pytest.raises(nanoatlas.InputError, match="no such file"):
        Source.of(f"{home}/absent.swc")


def test_neurons_are_read_from_urls_as_from_disk(in_memory, on_the_web, tmp_path):
    expected = nanoatlas.read(tmp_path)
    assert [neuron.id for neuron in expected] == ["a", "b c", "d", "e", "f"]
    for paths in (in_memory, [f"{on_the_web}/{name}" for name in list(FILES)[:4]]):
        for neuron, same in zip(nanoatlas.read(paths), expected, strict=True):
            s.assert_same(neuron, same)


def test_a_signed_url_is_named_without_its_signature(on_the_web):
    source = Source.of(f"{on_the_web}/b%20c.swc.gz?signature=secret")
    assert (source.name, source.stem) == (f"{on_the_web}/b c.swc.gz", "b c")


def test_an_unknown_protocol_gets_a_message():
    with pytest.raises(nanoatlas.InputError, match="cannot be fetched"):
        Source.of("nosuch://a.swc")
