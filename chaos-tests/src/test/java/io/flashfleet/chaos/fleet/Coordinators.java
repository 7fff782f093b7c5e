package io.flashfleet.chaos.fleet;

import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.DaemonProcess;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** Coordinator processes, by address. */
final class Coordinators implements AutoCloseable {
  static final Duration PATIENCE = Duration.ofSeconds(90);

  private final Map<String, DaemonProcess> processes = new LinkedHashMap<>();

  void start(Path directory, List<String> prefix, String address, String... flags) {
    Path home = directory.resolve("coordinator" + processes.size());
    List<String> words = new ArrayList<>(List.of("coordinator", "--state-dir=" + home));
    words.addAll(List.of("--listen=" + address, "--report-interval=500ms", "--session-timeout=6s"));
    words.addAll(List.of(flags));
    processes.put(address, DaemonProcess.start(home.resolve("log"), prefix, words.toArray()));
  }

  DaemonProcess at(String address) {
    return processes.get(address);
  }

  /** Waits until a coordinator has logged some words, and returns its address. */
  String awaitLogged(String words) {
    return await()
        .atMost(PATIENCE)
        .until(
            () -> processes.keySet().stream().filter(a -> at(a).log().contains(words)).findFirst(),
            Optional::isPresent)
        .orElseThrow();
  }

  String otherThan(String address) {
    return processes.keySet().stream().filter(a -> !a.equals(address)).findFirst().orElseThrow();
  }

  @Override
  public void close() {
    processes.values().forEach(DaemonProcess::close);
  }
}
