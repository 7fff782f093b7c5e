package io.flashfleet.chaos.kernel;

import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.lang.reflect.InvocationTargetException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.List;
import org.awaitility.Awaitility;

/**
 * The guest's side of {@link UserModeLinux}. A request names a test class and a method. Its reply
 * is empty if the test passed.
 */
final class Driver {
  /** The guest powers off after this long with no request, in case the host's JVM was killed. */
  private static final Duration IDLE_TIMEOUT = Duration.ofMinutes(2);

  private Driver() {}

  static Path request(Path directory, int number) {
    return directory.resolve("request-" + number);
  }

  static Path reply(Path directory, int number) {
    return directory.resolve("reply-" + number);
  }

  public static void main(String[] args) {
    Awaitility.setDefaultTimeout(Duration.ofSeconds(60));
    Awaitility.setDefaultPollInterval(Duration.ofMillis(250));
    Awaitility.setDefaultPollDelay(Duration.ZERO);
    Awaitility.doNotCatchUncaughtExceptionsByDefault();
    try {
      serve(Path.of(args[0]));
    } catch (IOException | RuntimeException | Error e) {
      System.err.println(stackTrace(e));
      System.exit(1);
    }
  }

  private static void serve(Path directory) throws IOException {
    for (int number = 0; ; number++) {
      Path request = request(directory, number);
      await().atMost(IDLE_TIMEOUT).until(() -> Files.exists(request));
      List<String> names = Files.readAllLines(request);
      Path draft = directory.resolve("reply.new");
      Files.writeString(draft, run(names.get(0), names.get(1)));
      Files.move(draft, reply(directory, number), StandardCopyOption.ATOMIC_MOVE);
    }
  }

  private static String run(String className, String method) {
    try {
      Class<?> type = Class.forName(className);
      type.getDeclaredMethod(method).invoke(type.getDeclaredConstructor().newInstance());
      return "";
    } catch (InvocationTargetException e) {
      return stackTrace(e.getCause()) + Agents.logs();
    } catch (ReflectiveOperationException e) {
      return stackTrace(e);
    }
  }

  private static String stackTrace(Throwable failure) {
    StringWriter text = new StringWriter();
    failure.printStackTrace(new PrintWriter(text));
    return text.toString();
  }
}
