"""An S3 server of the tests' own: moto's, behind a relay that can be taken down."""

import contextlib
import logging
import socket
import threading

import pytest

BUCKET = "stores"


def dummy_account(host, port):
    """The settings that send a process to a server of the tests, and to no real account."""
    return {
        "AWS_ENDPOINT_URL": f"http://{host}:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
    }


class ObjectStore:
    """Processes reach it by `environment`, which also keeps them from any real account."""

    def __init__(self, host="127.0.0.1"):
        self._host, self._port = host, 0
        self._sockets, self._lock = set(), threading.Lock()
        #: Sees each request's WSGI environment first, and may give a status and an error's code.
        self.interfere = lambda request: None

    def __enter__(self):
        pytest.importorskip("s3fs")
        server = pytest.importorskip("moto.server")
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        self._server.start()
        self._moto, self._server._server.app = self._server._server.app, self._answer
        self.up()
        self.client().create_bucket(Bucket=BUCKET)
        return self

    def __exit__(self, *_):
        self.down()
        self._server.stop()

    @property
    def environment(self):
        return {
            **dummy_account(self._host, self._port),
            # So that an outage reaches our own retries at once.
            "AWS_MAX_ATTEMPTS": "1",
            "NO_PROXY": "*",
            "no_proxy": "*",
        }

    def client(self):
        """A client that goes straight to the server, as another machine would in an outage."""
        import boto3
        from botocore.config import Config

        return boto3.client(
            "s3",
            endpoint_url="http://{}:{}".format(*self._server.get_host_and_port()),
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
            region_name="us-east-1",
            config=Config(proxies={}),
        )

    def up(self):
        """Accept connections, at the same port as before."""
        listener = socket.create_server((self._host, self._port))
        self._port = listener.getsockname()[1]
        self._sockets.add(listener)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def down(self):
        """Cut every connection, and refuse new ones."""
        with self._lock:
            while self._sockets:
                _close(self._sockets.pop())

    def _answer(self, request, start):
        if (error := self.interfere(request)) is None:
            return self._moto(request, start)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        start(f"{error[0]} {error[1]}", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{error[1]}</Code><Message>{error[1]}</Message></Error>".encode()]

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                near = listener.accept()[0]
                far = socket.create_connection(self._server.get_host_and_port())
                with self._lock:
                    self._sockets |= {near, far}
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                target.sendall(data)
        with self._lock:
            self._sockets -= {source, target}
        _close(source)
        _close(target)


def _close(one):
    with contextlib.suppress(OSError):
        one.shutdown(socket.SHUT_RDWR)
    one.close()
