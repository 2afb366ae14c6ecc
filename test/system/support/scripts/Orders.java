// A server and a client on grpc-java, with bytes for messages. orders.py is its twin.
// Usage: Orders serve [pinging]
//        Orders SCENARIO ADDRESS
import static java.nio.charset.StandardCharsets.UTF_8;

import io.grpc.*;
import io.grpc.MethodDescriptor.MethodType;
import io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.NettyServerBuilder;
import java.io.*;
import java.net.InetSocketAddress;
import java.security.MessageDigest;
import java.util.*;
import java.util.concurrent.*;
import java.util.stream.IntStream;

public class Orders {
  static final String SERVICE = "shop.Orders";
  static final int MESSAGES = 100;
  static final int LARGE_BYTES = 6 << 20;
  static final int MOST_BYTES = 16 << 20;
  static final int WORKERS = 10;
  static final int CANCELS_EACH = 120;

  static final Metadata.Key<String> TENANT =
      Metadata.Key.of("tenant", Metadata.ASCII_STRING_MARSHALLER);
  static final Metadata.Key<String> HINT = Metadata.Key.of("hint", Metadata.ASCII_STRING_MARSHALLER);
  static final Metadata.Key<byte[]> KEY = Metadata.Key.of("key-bin", Metadata.BINARY_BYTE_MARSHALLER);

  static final Map<String, MethodType> METHODS =
      Map.of(
          "Unary", MethodType.UNARY,
          "Upload", MethodType.CLIENT_STREAMING,
          "Download", MethodType.SERVER_STREAMING,
          "Chat", MethodType.BIDI_STREAMING,
          "Fail", MethodType.UNARY,
          "Hang", MethodType.UNARY,
          "Minutes", MethodType.UNARY);

  static final MethodDescriptor.Marshaller<byte[]> BYTES =
      new MethodDescriptor.Marshaller<>() {
        public InputStream stream(byte[] value) {
          return new ByteArrayInputStream(value);
        }

        public byte[] parse(InputStream stream) {
          try {
            return stream.readAllBytes();
          } catch (IOException error) {
            throw new UncheckedIOException(error);
          }
        }
      };

  static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);
  static ManagedChannel channel;

  public static void main(String[] args) throws Exception {
    if (args[0].equals("serve")) {
      serve(args.length > 1);
      return;
    }
    var address = args[1].split(":");
    var builder =
        NettyChannelBuilder.forAddress(new InetSocketAddress(address[0], Integer.parseInt(address[1])))
            .usePlaintext()
            .maxInboundMessageSize(MOST_BYTES);
    if (args[0].equals("pings")) pingOften(builder, "keepAliveTimeNanos");
    channel = builder.build();
    switch (args[0]) {
      case "calls" -> calls();
      case "metadata" -> metadata();
      case "deadlines" -> deadlines();
      case "cancels" -> cancels();
      case "pings" -> pings();
      default -> throw new IllegalArgumentException(args[0]);
    }
    channel.shutdown().awaitTermination(10, TimeUnit.SECONDS);
  }

  /** The builders' own method raises anything shorter to ten seconds. */
  static void pingOften(Object builder, String fieldName) throws Exception {
    var field = builder.getClass().getDeclaredField(fieldName);
    field.setAccessible(true);
    field.setLong(builder, TimeUnit.MILLISECONDS.toNanos(200));
  }

  static MethodDescriptor<byte[], byte[]> method(String name) {
    return MethodDescriptor.newBuilder(BYTES, BYTES)
        .setFullMethodName(SERVICE + "/" + name)
        .setType(METHODS.get(name))
        .build();
  }

  static byte[] message(int size) {
    var bytes = new byte[size];
    for (int i = 0; i < size; i++) bytes[i] = (byte) (i % 251);
    return bytes;
  }

  static List<byte[]> series() {
    return IntStream.range(0, MESSAGES).mapToObj(i -> message(i * 500)).toList();
  }

  static String digest(List<byte[]> parts) throws Exception {
    var hash = MessageDigest.getInstance("SHA-256");
    parts.forEach(hash::update);
    return HexFormat.of().formatHex(hash.digest());
  }

  static byte[] bytes(String text) {
    return text.getBytes(UTF_8);
  }

  static String text(byte[] bytes) {
    return new String(bytes, UTF_8);
  }

  static void serve(boolean pinging) throws Exception {
    var service = ServerServiceDefinition.builder(SERVICE);
    for (var name : METHODS.keySet()) {
      service.addMethod(method(name), (call, headers) -> new Served(name, call, headers));
    }
    var builder =
        NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
            .maxInboundMessageSize(MOST_BYTES)
            .addService(service.build());
    if (pinging) pingOften(builder, "keepAliveTimeInNanos");
    var server = builder.build().start();
    OUT.println("listening " + server.getPort());
    server.awaitTermination();
  }

  /** The server's side of one call. */
  static class Served extends ServerCall.Listener<byte[]> {
    final String name;
    final ServerCall<byte[], byte[]> call;
    final Metadata trailers = new Metadata();
    final ByteArrayOutputStream received = new ByteArrayOutputStream();

    Served(String name, ServerCall<byte[], byte[]> call, Metadata headers) {
      this.name = name;
      this.call = call;
      var head = new Metadata();
      if (headers.containsKey(TENANT)) {
        head.put(TENANT, headers.get(TENANT));
        trailers.put(KEY, headers.get(KEY));
      }
      if (!name.equals("Fail") && !name.equals("Hang")) call.sendHeaders(head);
      call.request(Integer.MAX_VALUE);
    }

    public void onMessage(byte[] message) {
      received.writeBytes(message);
      if (name.equals("Chat")) call.sendMessage(message);
    }

    public void onHalfClose() {
      var status = Status.OK;
      switch (name) {
        case "Unary", "Upload" -> call.sendMessage(received.toByteArray());
        case "Download" -> series().forEach(call::sendMessage);
        case "Minutes" -> {
          var seconds = Context.current().getDeadline().timeRemaining(TimeUnit.SECONDS);
          call.sendMessage(bytes("" + Math.round(seconds / 60.0)));
        }
        case "Fail" -> {
          trailers.put(HINT, "tea");
          status = Status.NOT_FOUND.withDescription("no caf\u00e9, 100%");
        }
        case "Hang" -> {
          return;
        }
        default -> {}
      }
      call.close(status, trailers);
    }

    public void onCancel() {
      OUT.println(name.equals("Hang") ? "abandoned" : "cancelled");
    }
  }

  /** The client's side of one call. */
  static class Call extends ClientCall.Listener<byte[]> {
    final ClientCall<byte[], byte[]> call;
    final BlockingQueue<Optional<byte[]>> inbox = new LinkedBlockingQueue<>();
    final CompletableFuture<Status> status = new CompletableFuture<>();
    volatile Metadata headers;
    volatile Metadata trailers;

    Call(String name) {
      this(name, CallOptions.DEFAULT, new Metadata());
    }

    Call(String name, CallOptions options, Metadata sent) {
      call = channel.newCall(method(name), options);
      call.start(this, sent);
      call.request(MESSAGES + 1);
    }

    public void onHeaders(Metadata headers) {
      this.headers = headers;
    }

    public void onMessage(byte[] message) {
      inbox.add(Optional.of(message));
    }

    public void onClose(Status status, Metadata trailers) {
      this.trailers = trailers;
      this.status.complete(status);
      inbox.add(Optional.empty());
    }

    /** Sends these and no more. */
    Call send(List<byte[]> messages) {
      messages.forEach(call::sendMessage);
      call.halfClose();
      return this;
    }

    Call send(String text) {
      return send(List.of(bytes(text)));
    }

    byte[] ask(byte[] message) throws Exception {
      call.sendMessage(message);
      return inbox.take().orElseThrow(() -> status.join().asException());
    }

    /** Waits for the end, which must be a success. */
    List<byte[]> answers() throws Exception {
      if (!status.join().isOk()) throw status.join().asException();
      return inbox.stream().flatMap(Optional::stream).toList();
    }

    Status.Code code() {
      return status.join().getCode();
    }

    Status.Code finish() {
      return send(List.of()).code();
    }
  }

  static void calls() throws Exception {
    OUT.println("unary " + text(new Call("Unary").send("hello").answers().get(0)));
    OUT.println("large " + digest(new Call("Unary").send(List.of(message(LARGE_BYTES))).answers()));
    OUT.println("upload " + digest(new Call("Upload").send(series()).answers()));
    var parts = new Call("Download").send("all").answers();
    OUT.println("download " + parts.size() + " " + digest(parts));
    var chat = new Call("Chat");
    var echoes = new ArrayList<byte[]>();
    for (var message : series()) echoes.add(chat.ask(message));
    OUT.println("chat " + digest(echoes) + " " + chat.finish());
  }

  static void metadata() throws Exception {
    var sent = new Metadata();
    sent.put(TENANT, "shop");
    sent.put(KEY, new byte[] {0, (byte) 255, 10, (byte) 128});
    var call = new Call("Unary", CallOptions.DEFAULT, sent).send("hi");
    call.answers();
    OUT.println("header " + call.headers.get(TENANT));
    var line = new StringBuilder("trailer");
    for (var each : call.trailers.get(KEY)) line.append(" ").append(Byte.toUnsignedInt(each));
    OUT.println(line);
    var failed = new Call("Fail").send("hi");
    OUT.println("error " + failed.code() + " " + failed.status.join().getDescription());
    OUT.println("hint " + failed.trailers.get(HINT));
  }

  static Call within(int seconds, String name) {
    var options = CallOptions.DEFAULT.withDeadlineAfter(seconds, TimeUnit.SECONDS);
    return new Call(name, options, new Metadata()).send("hi");
  }

  static void deadlines() throws Exception {
    OUT.println("minutes " + text(within(3600, "Minutes").answers().get(0)));
    OUT.println("late " + within(2, "Hang").code());
  }

  static void cancels() throws Exception {
    Callable<Status.Code> cancelOne =
        () -> {
          var chat = new Call("Chat");
          chat.ask(bytes("doomed"));
          chat.call.cancel("no longer wanted", null);
          return chat.code();
        };
    var bystander = new Call("Chat");
    OUT.println("bystander " + text(bystander.ask(bytes("before"))));
    var pool = Executors.newFixedThreadPool(WORKERS);
    var codes = pool.invokeAll(Collections.nCopies(WORKERS * CANCELS_EACH, cancelOne));
    pool.shutdown();
    int cancelled = 0;
    for (var code : codes) if (code.get() == Status.Code.CANCELLED) cancelled++;
    OUT.println("cancelled " + cancelled);
    OUT.println("bystander " + text(bystander.ask(bytes("after"))) + " " + bystander.finish());
  }

  /** Keeps a call quiet until the standard input ends. */
  static void pings() throws Exception {
    var chat = new Call("Chat");
    OUT.println("chat " + text(chat.ask(bytes("before"))));
    System.in.readAllBytes();
    OUT.println("chat " + text(chat.ask(bytes("after"))) + " " + chat.finish());
  }
}
