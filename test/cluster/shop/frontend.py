"""The shop's front end, for gunicorn. Only this code names checkout."""

from urllib.error import HTTPError
from urllib.request import urlopen


def app(environ, start_response):
    status, body = "200 OK", b""
    if environ["REQUEST_METHOD"] == "POST":
        url = "http://checkout" + environ["PATH_INFO"]
        try:
            body = urlopen(url, environ["wsgi.input"].read(), timeout=15).read()
        except OSError as error:
            cause = error.read().decode() if isinstance(error, HTTPError) else ""
            status, body = "400 Bad Request", f"checkout: {error} {cause}".encode()
    start_response(status, [("Content-Length", str(len(body)))])
    return [body]
