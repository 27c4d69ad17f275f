import json
import re
import subprocess
import sys


def logged(body, settings=""):
    """From a process of its own, because logging is set up for a whole process."""
    program = (
        "import logging\n"
        "from stream_agg._service.monitoring.logs import configure_logs\n"
        f"configure_logs({settings})\n"
        "log = logging.getLogger('stream_agg._service.worker')\n"
    )
    command = [sys.executable, "-c", program + body]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()


def test_an_event_is_one_json_line_with_its_fields():
    (line,) = logged("log.debug('no'); log.info('restored', extra={'partition': 3, 'at': 1e999})")
    event = json.loads(line)
    assert re.fullmatch(r"[-\d]{10}T[:\d]{8}\.\d{3}Z", event.pop("time"))
    assert event == {"level": "info", "message": "restored", "partition": 3, "at": "inf"}


def test_users_text_cannot_forge_a_line():
    (line,) = logged(r"log.warning('a\nb\x1b', extra={'area': 'c\n\u2028d'})", "'text'")
    assert line.endswith(r'WARNING a\nb\x1b area="c\n\u2028d"')


def test_an_exception_is_one_line_without_the_secret():
    body = (
        "try: raise ValueError('pä55word'.encode())\n"
        "except ValueError: log.exception('bad %s', 'pä55word', extra={'in': ['pä55word']})"
    )
    (line,) = logged(body, "secrets=[None, 'pä55word']")
    event = json.loads(line)
    assert (event["message"], event["in"]) == ("bad ***", ["***"])
    assert event["error"] == "ValueError: b'***'"
    assert event["stack"] == ["<string>:5 <module>"]


def test_libraries_are_kept_quiet():
    body = (
        "for _ in range(5):\n"
        "    logging.getLogger('aiokafka.client').error('retrying')\n"
        "    logging.getLogger('aiohttp.server').error('bad request')\n"
    )
    assert [json.loads(line)["logger"] for line in logged(body)] == ["aiohttp.server"]


def test_debugging_shows_the_kafka_client_but_not_its_wire_traffic():
    body = "kafka = logging.getLogger('aiokafka.conn'); kafka.debug('sasl'); kafka.error('lost')"
    assert [json.loads(line)["message"] for line in logged(body, "level='debug'")] == ["lost"]


def test_a_whole_second_keeps_its_milliseconds_so_that_lines_sort():
    record = {"name": "stream_agg", "created": 60.0, "levelno": 40, "levelname": "ERROR"}
    (line,) = logged(f"log.handle(logging.makeLogRecord({record}))")
    assert json.loads(line)["time"] == "1970-01-01T00:01:00.000Z"
