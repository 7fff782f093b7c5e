package io.flashfleet.bench;

import com.sun.management.ThreadMXBean;
import io.flashfleet.cli.Main;
import java.io.EOFException;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.lang.management.ManagementFactory;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.CountDownLatch;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.OperationsPerInvocation;
import org.openjdk.jmh.annotations.Param;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.TearDown;
import org.openjdk.jmh.infra.BenchmarkParams;
import org.openjdk.jmh.infra.IterationParams;
import org.openjdk.jmh.profile.InternalProfiler;
import org.openjdk.jmh.results.AggregationPolicy;
import org.openjdk.jmh.results.IterationResult;
import org.openjdk.jmh.results.ScalarResult;

/**
 * Hits from NBD request to reply. A whole agent runs in JMH's process, so that the profilers see
 * it, and the client allocates nothing itself.
 */
@State(Scope.Benchmark)
public class Hits {
  private static final int BLOCK_BYTES = 4096;
  private static final int DEPTH = 32;
  private static final int REQUEST_BYTES = 28;
  private static final int REPLY_BYTES = 28 + BLOCK_BYTES;
  private static final long OPTION_MAGIC = 0x49484156454f5054L;
  private static final int REQUEST_MAGIC = 0x25609513;
  private static final int CHUNK_MAGIC = 0x668e33ef;
  private static final int LAST_CHUNK_OF_DATA = 0x0001_0001;

  @Param({"buffered", "direct"})
  public String flashIo;

  @Param("")
  public String image;

  private final ByteBuffer requests = ByteBuffer.allocateDirect(DEPTH * REQUEST_BYTES);
  private final ByteBuffer replies = ByteBuffer.allocateDirect(DEPTH * REPLY_BYTES);
  private final SplittableRandom random = new SplittableRandom(1);
  private Path directory;
  private SocketChannel socket;
  private long blocks;
  private String missesWhenWarm;

  @Setup
  public void startAndWarm() throws IOException, InterruptedException {
    directory = Files.createDirectory(Path.of(image).resolveSibling(flashIo));
    blocks = Files.size(Path.of(image)) / BLOCK_BYTES;
    startAgent();
    String copy = Files.copy(Path.of(image), directory.resolve("image")).toString();
    disk("attach", "disk", "--image", copy, "--format", "raw");
    connect();
    // Twice, for admission, and backwards, so as not to pass for a stream.
    for (long left = 2 * blocks; left > 0; left--) {
      request((left - 1) % blocks);
      exchange();
    }
    missesWhenWarm = misses();
  }

  /** A lone request and a full queue take different ways to flash. */
  @Benchmark
  @OperationsPerInvocation(1 + DEPTH)
  public void read() throws IOException {
    request(random.nextLong(blocks));
    exchange();
    for (int i = 0; i < DEPTH; i++) {
      request(random.nextLong(blocks));
    }
    exchange();
  }

  @TearDown
  public void checkThatAllWereHits() {
    if (!misses().equals(missesWhenWarm)) {
      throw new IllegalStateException("some reads missed");
    }
  }

  private void startAgent() throws InterruptedException {
    CountDownLatch ready = new CountDownLatch(1);
    PrintWriter out =
        new PrintWriter(new StringWriter()) {
          @Override
          public void println(String readyLine) {
            ready.countDown();
          }
        };
    String[] words = {
      "agent",
      "--name=bench",
      "--state-dir=" + directory.resolve("state"),
      "--flash=" + directory.resolve("flash"),
      "--flash-size=" + 4 * blocks * BLOCK_BYTES,
      "--flash-io=" + flashIo,
      "--image-root=" + directory,
      "--socket=" + directory.resolve("nbd"),
      "--admin-socket=" + directory.resolve("admin")
    };
    Thread.ofPlatform().daemon().start(() -> run(out, words));
    ready.await();
  }

  private String misses() {
    String report = disk("show", "disk", "--json");
    int at = report.indexOf("read_miss_bytes");
    return report.substring(at, report.indexOf(',', at));
  }

  private String disk(String... arguments) {
    String[] words = new String[arguments.length + 2];
    words[0] = "--agent=unix:" + directory.resolve("admin");
    words[1] = "disk";
    System.arraycopy(arguments, 0, words, 2, arguments.length);
    StringWriter out = new StringWriter();
    run(new PrintWriter(out), words);
    return out.toString();
  }

  private static void run(PrintWriter out, String[] words) {
    if (Main.run(out, new PrintWriter(System.err, true), words) != 0) {
      Runtime.getRuntime().halt(1);
    }
  }

  /** Asks for structured replies, as QEMU does. */
  private void connect() throws IOException {
    socket = SocketChannel.open(UnixDomainSocketAddress.of(directory.resolve("nbd")));
    int fixedNewstyleWithoutZeroes = 3;
    int structuredReplies = 8;
    int exportName = 1;
    byte[] name = "disk".getBytes(StandardCharsets.UTF_8);
    receive(18);
    requests.putInt(fixedNewstyleWithoutZeroes);
    requests.putLong(OPTION_MAGIC).putInt(structuredReplies).putInt(0);
    send();
    receive(20);
    requests.putLong(OPTION_MAGIC).putInt(exportName).putInt(name.length).put(name);
    send();
    receive(10);
  }

  private void request(long block) {
    requests.putInt(REQUEST_MAGIC).putInt(0).putLong(block);
    requests.putLong(block * BLOCK_BYTES).putInt(BLOCK_BYTES);
  }

  private void exchange() throws IOException {
    int count = requests.position() / REQUEST_BYTES;
    send();
    receive(count * REPLY_BYTES);
    for (int at = 0; at < replies.limit(); at += REPLY_BYTES) {
      if (replies.getInt(at) != CHUNK_MAGIC || replies.getInt(at + 4) != LAST_CHUNK_OF_DATA) {
        throw new IOException("a read failed");
      }
    }
  }

  private void send() throws IOException {
    for (requests.flip(); requests.hasRemaining(); ) {
      socket.write(requests);
    }
    requests.clear();
  }

  private void receive(int bytes) throws IOException {
    for (replies.clear().limit(bytes); replies.hasRemaining(); ) {
      if (socket.read(replies) < 0) {
        throw new EOFException("the agent closed the connection");
      }
    }
  }

  /** The GC profiler counts every thread. This one leaves out the agent's timers, and JMH. */
  public static class ServingThreads implements InternalProfiler {
    private final ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
    private List<Thread> serving = List.of();
    private long bytesBefore;

    @Override
    public String getDescription() {
      return "Bytes allocated by the disk's connection and by the workers that it can hand requests to";
    }

    @Override
    public void beforeIteration(BenchmarkParams benchmark, IterationParams iteration) {
      serving =
          Thread.getAllStackTraces().keySet().stream()
              .filter(thread -> thread.getName().matches("nbd-(disk|worker-.*)"))
              .toList();
      bytesBefore = allocatedBytes();
    }

    /** Has no result for the first warm-up, which begins before the agent does. */
    @Override
    public List<ScalarResult> afterIteration(
        BenchmarkParams benchmark, IterationParams iteration, IterationResult result) {
      double bytes = allocatedBytes() - bytesBefore;
      double each = bytes / result.getMetadata().getAllOps();
      return serving.isEmpty()
          ? List.of()
          : List.of(new ScalarResult("serving.alloc.norm", each, "B/op", AggregationPolicy.AVG));
    }

    private long allocatedBytes() {
      return serving.stream().mapToLong(t -> threads.getThreadAllocatedBytes(t.threadId())).sum();
    }
  }
}
