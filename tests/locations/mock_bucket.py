"""A small S3 server on loopback, which fails as a test tells it to."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class MockBucket(BaseHTTPRequestHandler):
    """Keeps objects in `server.objects`. `server.fault(handler)` may answer in its place."""

    def handle_request(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self.command)
        if not self.server.fault(self):
            self.answer(*self.carry_out())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_request

    def carry_out(self):
        """Do what is asked, and return the status and the object."""
        objects = self.server.objects
        old = objects.get(self.path)
        if self.command != "PUT":
            return (404, b"") if old is None else (200, old)
        if "If-None-Match" in self.headers and old is not None:
            return 412, b""
        if self.headers.get("If-Match", tag_of(old)) != tag_of(old):
            return 412, b""
        objects[self.path] = self.body
        return 200, self.body

    def answer(self, status, content=b""):
        self.send_response(status)
        self.send_header("ETag", tag_of(content))
        self.send_header("Last-Modified", self.date_time_string())
        if (self.command, status) == ("PUT", 200):
            content = b""
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)
        return True

    def refuse(self, status, code, message):
        text = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
        return self.answer(status, text.encode())

    def log_message(self, *_):
        pass


def tag_of(content):
    return f'"{hashlib.sha256(content or b"").hexdigest()}"'


@contextmanager
def serving(handler=MockBucket):
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.objects, server.requests, server.fault = {}, [], lambda handler: False
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
