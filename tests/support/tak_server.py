"""A real TAK server on loopback, taky, which sends each client's events to all the others."""

import socket
import ssl
import subprocess
import sys

import trustme

from tests.support.ports import free_port
from tests.support.waiting import first_true

_SETTINGS = """
[taky]
bind_ip = 127.0.0.1
root_dir = .
[cot_server]
port = {port}
[dp_server]
upload_path = .
[ssl]
enabled = {secure}
ca = ca.pem
cert = server.pem
key = server.pem
cert_db = certificates.txt
"""


class Taky:
    """Use it in a `with`. With `secure`, clients need `client_file`, and trust `ca_file`."""

    def __init__(self, folder, secure=False):
        self._folder, self._port, self._tls = folder, free_port(), None
        self.url = f"{'tls' if secure else 'tcp'}://127.0.0.1:{self._port}"
        self.ca_file, self.client_file = folder / "ca.pem", folder / "client.pem"
        (folder / "taky.conf").write_text(_SETTINGS.format(port=self._port, secure=secure))
        if secure:
            authority = trustme.CA()
            authority.cert_pem.write_to_path(self.ca_file)
            for name, file in (("127.0.0.1", folder / "server.pem"), ("a", self.client_file)):
                authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(file)
            self._tls = ssl.create_default_context(cafile=self.ca_file)
            self._tls.load_cert_chain(self.client_file)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self.kill()

    def start(self):
        words = [sys.executable, "-m", "taky.cot", "-c", "taky.conf"]
        with open(self._folder / "taky.log", "wb") as log:
            self._process = subprocess.Popen(words, cwd=self._folder, stderr=log)
        self.wait_for("Listening for")

    def kill(self):
        self._process.kill()
        self._process.wait()
        (self._folder / "taky-mgmt.sock").unlink(missing_ok=True)

    def wait_for(self, text, times=1):
        """In the log of its last start."""

        def logged():
            log = (self._folder / "taky.log").read_text()
            assert self._process.poll() is None, log
            return log.count(text) >= times

        first_true(logged, text, seconds=120, every_s=0.05)

    def connect(self):
        plain = socket.create_connection(("127.0.0.1", self._port), 120)
        return self._tls.wrap_socket(plain, server_hostname="127.0.0.1") if self._tls else plain
