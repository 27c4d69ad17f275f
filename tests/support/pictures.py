"""Report maps through the real decoder and engine."""

from stream_agg._engine.engine import StreamEngine
from stream_agg._formats.decoder import ReportDecoder

_BATCH = 2_000


def pictures_of(config, reports, **options):
    """Every picture as a dict. No report may be refused as malformed."""
    decoder, engine = ReportDecoder(config), StreamEngine(config, **options)
    for first in range(0, len(reports), _BATCH):
        part = reports[first : first + _BATCH]
        batch, rejections = decoder.read(part, range(first, first + len(part)))
        assert not rejections, rejections[0]
        yield from (picture.to_dict() for picture in engine.push(batch).pictures)
    yield from (picture.to_dict() for picture in engine.flush().pictures)
