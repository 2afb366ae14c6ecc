"""A server and a client on grpcio, with bytes for messages. Orders.java is its twin.

Usage: orders.py serve [pinging]
       orders.py SCENARIO ADDRESS
"""

import hashlib
import os
import queue
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

SERVICE = "shop.Orders"
MESSAGES = 100
LARGE_BYTES = 6 << 20
WORKERS = 10
CANCELS_EACH = 120

ROOMY = [("grpc.max_receive_message_length", 16 << 20)]
PINGING = [
    ("grpc.keepalive_time_ms", 200),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.bdp_probe", 0),
]


def say(*words):
    # One write, so that the lines of several threads do not mix.
    os.write(1, (" ".join(map(str, words)) + "\n").encode())


def message(size):
    return (bytes(range(251)) * (size // 251 + 1))[:size]


def series():
    return (message(i * 500) for i in range(MESSAGES))


def digest(data):
    return hashlib.sha256(data).hexdigest()


def serve(mode=None):
    def unary(request, context):
        got = dict(context.invocation_metadata())
        if "tenant" in got:
            context.send_initial_metadata([("tenant", got["tenant"])])
            context.set_trailing_metadata([("key-bin", got["key-bin"])])
        return request

    def chat(requests, context):
        for request in requests:
            if request == b"doomed" and not context.add_callback(lambda: say("cancelled")):
                say("cancelled")
            yield request

    def fail(_request, context):
        context.set_trailing_metadata([("hint", "tea")])
        context.abort(grpc.StatusCode.NOT_FOUND, "no café, 100%")

    def hang(_request, context):
        ended = threading.Event()
        if context.add_callback(ended.set):
            ended.wait()
        say("abandoned")
        return b""

    handlers = {
        "Unary": grpc.unary_unary_rpc_method_handler(unary),
        "Upload": grpc.stream_unary_rpc_method_handler(lambda requests, _: b"".join(requests)),
        "Download": grpc.unary_stream_rpc_method_handler(lambda _request, _: series()),
        "Chat": grpc.stream_stream_rpc_method_handler(chat),
        "Fail": grpc.unary_unary_rpc_method_handler(fail),
        "Hang": grpc.unary_unary_rpc_method_handler(hang),
        "Minutes": grpc.unary_unary_rpc_method_handler(
            lambda _request, context: b"%d" % round(context.time_remaining() / 60)
        ),
    }
    server = grpc.server(
        ThreadPoolExecutor(4 * WORKERS),
        [grpc.method_handlers_generic_handler(SERVICE, handlers)],
        options=ROOMY + (PINGING if mode == "pinging" else []),
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    say("listening", port)
    server.wait_for_termination()


def path(method):
    return f"/{SERVICE}/{method}"


class Chat:
    def __init__(self, channel):
        self.outbox = queue.SimpleQueue()
        self.call = channel.stream_stream(path("Chat"))(iter(self.outbox.get, None))

    def ask(self, request):
        self.outbox.put(request)
        return next(self.call)

    def finish(self):
        self.outbox.put(None)
        list(self.call)
        return self.call.code().name

    def cancel(self):
        self.call.cancel()
        self.outbox.put(None)
        return self.call.code().name


def failure(channel, method, **options):
    return channel.unary_unary(path(method)).future(b"hi", **options).exception()


def calls(channel):
    unary = channel.unary_unary(path("Unary"))
    say("unary", unary(b"hello").decode())
    say("large", digest(unary(message(LARGE_BYTES))))
    say("upload", digest(channel.stream_unary(path("Upload"))(series())))
    parts = list(channel.unary_stream(path("Download"))(b"all"))
    say("download", len(parts), digest(b"".join(parts)))
    chat = Chat(channel)
    say("chat", digest(b"".join(map(chat.ask, series()))), chat.finish())


def metadata(channel):
    sent = [("tenant", "shop"), ("key-bin", bytes([0, 255, 10, 128]))]
    _, call = channel.unary_unary(path("Unary")).with_call(b"hi", metadata=sent)
    say("header", dict(call.initial_metadata())["tenant"])
    say("trailer", *dict(call.trailing_metadata())["key-bin"])
    error = failure(channel, "Fail")
    say("error", error.code().name, error.details())
    say("hint", dict(error.trailing_metadata())["hint"])


def deadlines(channel):
    say("minutes", channel.unary_unary(path("Minutes"))(b"hi", timeout=3600).decode())
    say("late", failure(channel, "Hang", timeout=2).code().name)


def cancels(channel):
    def cancel_one(_):
        chat = Chat(channel)
        chat.ask(b"doomed")
        return chat.cancel()

    bystander = Chat(channel)
    say("bystander", bystander.ask(b"before").decode())
    with ThreadPoolExecutor(WORKERS) as pool:
        codes = list(pool.map(cancel_one, range(WORKERS * CANCELS_EACH)))
    say("cancelled", codes.count("CANCELLED"))
    say("bystander", bystander.ask(b"after").decode(), bystander.finish())


def pings(channel):
    """Keeps a call quiet until the standard input ends."""
    chat = Chat(channel)
    say("chat", chat.ask(b"before").decode())
    sys.stdin.read()
    say("chat", chat.ask(b"after").decode(), chat.finish())


def call(scenario, address):
    options = ROOMY + (PINGING if scenario == "pings" else [])
    with grpc.insecure_channel(f"ipv4:{address}", options) as channel:
        scenarios = (calls, metadata, deadlines, cancels, pings)
        {each.__name__: each for each in scenarios}[scenario](channel)


if sys.argv[1] == "serve":
    serve(*sys.argv[2:])
else:
    call(*sys.argv[1:])
