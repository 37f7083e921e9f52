import pytest

from spectrode_fast._cli.arguments import parse
from spectrode_fast._cli.samples import read_samples


@pytest.fixture
def samples(tmp_path, capsys):
    """Read content as `spectrode fit` does. Return the table and the notes."""

    def samples(content, *flags):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_samples(parse(["fit", str(path), *flags])), capsys.readouterr().err

    return samples
