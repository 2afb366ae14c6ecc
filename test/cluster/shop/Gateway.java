import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.concurrent.Executors;

/** Passes each POST on to the front end with Java's own client, which heeds no http_proxy. */
public class Gateway {
  static final HttpClient CLIENT = HttpClient.newHttpClient();
  static volatile boolean stopping;

  public static void main(String[] args) throws IOException {
    var server = HttpServer.create(new InetSocketAddress(8080), 0);
    server.setExecutor(Executors.newFixedThreadPool(8));
    server.createContext("/", exchange -> answer(exchange, args[0]));
    server.start();
    Runtime.getRuntime().addShutdownHook(new Thread(Gateway::linger));
  }

  static void answer(HttpExchange exchange, String frontend) throws IOException {
    var order = exchange.getRequestBody().readAllBytes();
    var status = 200;
    var text = "ready";
    if (exchange.getRequestMethod().equals("POST")) {
      var request =
          HttpRequest.newBuilder(URI.create(frontend + exchange.getRequestURI()))
              .timeout(Duration.ofSeconds(15))
              .POST(HttpRequest.BodyPublishers.ofByteArray(order));
      try {
        var answer = CLIENT.send(request.build(), HttpResponse.BodyHandlers.ofString());
        status = answer.statusCode();
        text = answer.body();
      } catch (IOException | InterruptedException error) {
        status = 400;
        text = "frontend: " + error;
      }
    }
    if (stopping) exchange.getResponseHeaders().set("Connection", "close");
    exchange.sendResponseHeaders(status, text.getBytes().length);
    exchange.getResponseBody().write(text.getBytes());
    exchange.close();
  }

  /** Serves on after SIGTERM until its Service has let go. */
  static void linger() {
    stopping = true;
    try {
      Thread.sleep(8000);
    } catch (InterruptedException ignored) {
      // The process is ending anyway.
    }
  }
}
