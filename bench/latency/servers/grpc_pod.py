"""A gRPC server whose threads wait, as for a database. A request is its milliseconds of work, as text."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
from lifeline import announce, exit_with_stdin

SLOWDOWN = float(os.environ["SLOWDOWN"])
REPORT = [("endpoint-load-metrics", os.environ["ORCA"])] if "ORCA" in os.environ else []


def work(request: bytes, context: grpc.ServicerContext) -> bytes:
    time.sleep(float(request) * SLOWDOWN / 1000)
    context.set_trailing_metadata(REPORT)
    return b"ok"


methods = {"Work": grpc.unary_unary_rpc_method_handler(work)}
server = grpc.server(
    ThreadPoolExecutor(int(os.environ["WORKERS"])),
    [grpc.method_handlers_generic_handler("bench.Pod", methods)],
    # With SO_REUSEPORT, two pods could be given the same port.
    options=[("grpc.so_reuseport", 0)],
)
port = server.add_insecure_port(f"{os.environ['HOST']}:0")
server.start()
exit_with_stdin()
announce(port)
server.wait_for_termination()
