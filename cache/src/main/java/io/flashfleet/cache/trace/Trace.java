package io.flashfleet.cache.trace;

import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * A cursor over the requests of several files, which all start at time 0 and are merged by time.
 * Each volume of each file is a disk. Files are read once, in constant memory, so pipes work.
 */
public final class Trace implements Closeable {
  public static final int MAX_DISKS = 8192;

  /** What was read from a file so far, and what was assumed or left out. */
  public record FileSummary(Path path, TraceFormat format, long requests, List<String> notes) {}

  private record Input(int position, TraceFile file, Map<String, Integer> disks) {}

  private final List<Input> inputs = new ArrayList<>();
  private final PriorityQueue<Input> waiting =
      new PriorityQueue<>(
          Comparator.comparingLong((Input input) -> input.file().clockNs())
              .thenComparingInt(Input::position));
  private final List<String> diskNames = new ArrayList<>();
  private final Set<String> takenNames = new HashSet<>();
  private Request request = new Request();
  private @Nullable Input current;
  private long timeNs;
  private int disk;

  private Trace() {}

  public static Trace open(List<Path> files, TraceOptions options) throws IOException {
    Trace trace = new Trace();
    try {
      for (Path path : files) {
        Input input =
            new Input(trace.inputs.size(), TraceFile.open(path, options), new HashMap<>());
        trace.inputs.add(input);
        if (input.file().advance()) {
          trace.waiting.add(input);
        }
      }
      return trace;
    } catch (IOException e) {
      trace.close();
      throw e;
    }
  }

  /** Moves to the next request, and returns false when there is none. */
  public boolean next() throws TraceException {
    Input input = current != null && current.file().advance() ? current : null;
    if (!waiting.isEmpty()) {
      if (input != null) {
        waiting.add(input);
      }
      input = waiting.remove();
    }
    current = input;
    if (input == null) {
      return false;
    }
    request = input.file().request;
    timeNs = input.file().clockNs();
    Integer known = input.disks().get(request.volume);
    disk = known != null ? known : addDisk(input);
    return true;
  }

  private int addDisk(Input input) throws TraceException {
    if (diskNames.size() == MAX_DISKS) {
      throw input.file().failure("there are more than " + MAX_DISKS + " volumes; split the trace");
    }
    String wanted = input.file().stem() + (request.volume.isEmpty() ? "" : ":" + request.volume);
    String name = wanted;
    for (int copy = 2; !takenNames.add(name); copy++) {
      name = wanted + "#" + copy;
    }
    input.disks().put(request.volume, diskNames.size());
    diskNames.add(name);
    return diskNames.size() - 1;
  }

  public long timeNs() {
    return timeNs;
  }

  /** The request's disk. Disks are numbered from 0 in the order that they first appear. */
  public int disk() {
    return disk;
  }

  public boolean isWrite() {
    return request.write;
  }

  public long offset() {
    return request.offset;
  }

  /** At least one byte. */
  public long length() {
    return request.length;
  }

  /** The names of the disks so far, by number. */
  public List<String> diskNames() {
    return Collections.unmodifiableList(diskNames);
  }

  public List<FileSummary> files() {
    return inputs.stream()
        .map(Input::file)
        .map(file -> new FileSummary(file.path, file.format(), file.requests(), file.notes()))
        .toList();
  }

  @Override
  public void close() throws IOException {
    for (Input input : inputs) {
      input.file().close();
    }
  }
}
