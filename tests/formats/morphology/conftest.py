import neuron_samples as s
import pytest

import nanoatlas


@pytest.fixture
def read(tmp_path):
    def run(name, content, **options):
        (tmp_path / name).write_bytes(s.as_bytes(content))
        return nanoatlas.read(tmp_path / name, **options)

    return run
