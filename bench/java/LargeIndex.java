package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.cache.index.BlockKey.CLUSTER_BLOCKS;
import static io.flashfleet.cache.index.SlotTable.ALL_SECTORS;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.cache.work.Chore;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.SplittableRandom;
import java.util.concurrent.Callable;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntConsumer;

/**
 * The production store on a sparse file, whose slots read as zeroes and take no space. It is in the
 * store's package so that it can map blocks without writing them.
 *
 * <p>The arguments are a stage, the file and the bytes cached. Each stage takes a new JVM, prints a
 * figure a line, and ends as if killed.
 */
class LargeIndex {
  private static final int LOOK_UPS = 2_000_000;
  private static final int WHOLE_CLUSTER = (1 << CLUSTER_BLOCKS) - 1;
  private static final long GUEST_PAUSE_NS = 200_000;

  /** A prime, so that its multiples shuffle the clusters on flash. */
  private static final long SHUFFLE = 2_147_483_647;

  private final FlashStore store;
  private final Index index;
  private final LogWriter logWriter;
  private final int clusters;
  private final int crcOfZeroes;

  private LargeIndex(FlashStore store, long cachedBytes) throws ReflectiveOperationException {
    this.store = store;
    index = store.index();
    var field = FlashStore.class.getDeclaredField("logWriter");
    field.setAccessible(true);
    logWriter = (LogWriter) field.get(store);
    clusters = (int) (cachedBytes / BLOCK_BYTES / CLUSTER_BLOCKS);
    try (BlockBatch batch = store.batch(1, Replacement.NOBODY)) {
      batch.buffer().fill((byte) 0);
      crcOfZeroes = batch.checksum(0);
    }
  }

  public static void main(String[] args) throws Exception {
    Path path = Path.of(args[1]);
    long cachedBytes = Long.parseLong(args[2]);
    long flashBytes = cachedBytes + cachedBytes / 16 + (256 << 20);
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "rw")) {
      file.setLength(flashBytes);
    }
    long residentBefore = residentBytes();
    long startNs = System.nanoTime();
    FlashStore store = FlashFile.open(path, flashBytes, true, "", () -> {});
    print("open_s", secondsSince(startNs));
    print("resident_bytes", residentBytes() - residentBefore);
    print("index_bytes", store.indexMemoryBytes());
    print("blocks", store.index().cachedBlocks);
    LargeIndex large = new LargeIndex(store, cachedBytes);
    switch (args[0]) {
      case "fill" -> large.fill();
      case "use" -> large.use();
      default -> {}
    }
    Runtime.getRuntime().halt(0);
  }

  private void fill() throws Exception {
    Layer base = store.layers().add(Layer.Kind.SHARED, "base", "");
    Layer top = store.layers().add(Layer.Kind.TOP, "top", "");
    int[] slots = new int[CLUSTER_BLOCKS];
    print("index_growth_ms", longestMs(clusters, cluster -> map(base, cluster, slots)));
    AdmissionPolicy policy =
        new PolicyDriver(store, System::nanoTime).attach(top, DiskOptions.DEFAULTS.settings());
    print("claims_growth_ms", longestMs(clusters / 8, cluster -> claim(base, cluster, top)));
    IntConsumer refuse = n -> policy.refused(0, firstBlock(n), firstBlock(n) + 1);
    print("staging_growth_ms", longestMs(clusters / 4, refuse));
    lookUp(base);
    print("look_up_ns", lookUp(base));
    withGuests("warm-up", base, top, () -> Thread.sleep(1000));
    double seconds = withGuests("checkpoint", base, top, logWriter::checkpoint);
    print("checkpoint_s", seconds);
    print("checkpoint_bytes", logWriter.superblock().checkpoint().bytes());
    withGuests("quiet", base, top, () -> Thread.sleep(Math.round(seconds * 1000)));
    logWriter.checkpoint();
  }

  /**
   * Overwrites blocks at random until a checkpoint is due, which is the most log a crash leaves.
   */
  private void use() throws IOException {
    Layer base = store.layers().all().getFirst();
    SplittableRandom random = new SplittableRandom(1);
    Runnable overwrite =
        () -> {
          for (int i = 0; i < LogPage.MAX_RECORDS; i++) {
            int slot = index.slots.allocate();
            index.slots.describe(slot, crcOfZeroes, ALL_SECTORS);
            index.put(base, base.key(anyBlock(random)), slot, true, Replacement.NOBODY);
          }
        };
    while (!index.log.isHalfFull()) {
      logWriter.change(LogPage.MAX_RECORDS, overwrite);
      if (index.slots.freeCount() < LogPage.MAX_RECORDS || index.slots.releasedCount() > 1 << 20) {
        logWriter.sync();
      }
    }
    logWriter.sync();
    print("log_records", logWriter.lastLsn());
  }

  private void map(Layer layer, int cluster, int[] slots) {
    int first = (int) (cluster * SHUFFLE % clusters) * CLUSTER_BLOCKS;
    synchronized (index) {
      for (int i = 0; i < CLUSTER_BLOCKS; i++) {
        slots[i] = first + i;
        index.slots.retain(slots[i]);
        index.slots.describe(slots[i], crcOfZeroes, ALL_SECTORS);
      }
      index.clusters.putCluster(layer.key(firstBlock(cluster)), WHOLE_CLUSTER, 0, slots);
      index.count(layer, CLUSTER_BLOCKS, 0);
    }
  }

  private void claim(Layer shared, int cluster, Layer user) {
    long key = shared.key(firstBlock(cluster));
    synchronized (index) {
      index.replacement.used(index.clusters.find(key), key, user.id());
    }
  }

  /** Returns the mean nanoseconds to find one block's slot and CRC, the lock included. */
  private double lookUp(Layer layer) throws IOException {
    SplittableRandom random = new SplittableRandom();
    long startNs = System.nanoTime();
    try (BlockBatch batch = store.batch(1, Replacement.NOBODY)) {
      for (int i = 0; i < LOOK_UPS; i++) {
        batch.clear(Replacement.NOBODY);
        batch.add(layer, anyBlock(random), ALL_SECTORS);
        store.reader().lookUp(batch);
        check(batch.isCached(0));
      }
    }
    return (double) (System.nanoTime() - startNs) / LOOK_UPS;
  }

  private interface Work {
    void run() throws Exception;
  }

  /** Prints the longest that each of three guests waited during some work, and times the work. */
  private double withGuests(String name, Layer base, Layer top, Work work) throws Exception {
    AtomicBoolean isOver = new AtomicBoolean();
    FutureTask<Double> reader = guest(isOver, () -> read(base));
    FutureTask<Double> writer = guest(isOver, () -> write(top));
    FutureTask<Double> flusher = guest(isOver, () -> store.layers().sync(top));
    long startNs = System.nanoTime();
    work.run();
    double seconds = secondsSince(startNs);
    isOver.set(true);
    print(name + "_read_ms", reader.get());
    print(name + "_write_ms", writer.get());
    print(name + "_flush_ms", flusher.get());
    return seconds;
  }

  private static FutureTask<Double> guest(AtomicBoolean isOver, Chore.Piece request) {
    Callable<Double> requests =
        () -> {
          double longest = 0;
          do {
            long startNs = System.nanoTime();
            request.run();
            longest = Math.max(longest, 1000 * secondsSince(startNs));
            LockSupport.parkNanos(GUEST_PAUSE_NS);
          } while (!isOver.get());
          return longest;
        };
    FutureTask<Double> guest = new FutureTask<>(requests);
    Thread.ofPlatform().daemon().start(guest);
    return guest;
  }

  private void read(Layer layer) throws IOException {
    try (BlockBatch batch = store.batch(1, Replacement.NOBODY)) {
      batch.add(layer, anyBlock(new SplittableRandom()), ALL_SECTORS);
      store.reader().lookUp(batch);
      store.reader().read(batch);
      check(batch.isComplete(0, 1));
    }
  }

  private void write(Layer layer) throws IOException {
    try (BlockBatch batch = store.batch(1, layer.id())) {
      batch.setSectors(
          batch.add(layer, anyBlock(new SplittableRandom()), ALL_SECTORS), ALL_SECTORS);
      batch.buffer().asSlice(0, BLOCK_BYTES).fill((byte) 0);
      check(store.writer().putDirty(batch));
    }
  }

  private long anyBlock(SplittableRandom random) {
    return random.nextLong(firstBlock(clusters));
  }

  private static long firstBlock(int cluster) {
    return (long) cluster * CLUSTER_BLOCKS;
  }

  private static double longestMs(int steps, IntConsumer step) {
    long longestNs = 0;
    long lastNs = System.nanoTime();
    for (int i = 0; i < steps; i++) {
      step.accept(i);
      long nowNs = System.nanoTime();
      longestNs = Math.max(longestNs, nowNs - lastNs);
      lastNs = nowNs;
    }
    return longestNs / 1e6;
  }

  private static long residentBytes() throws IOException {
    String status = Files.readString(Path.of("/proc/self/status"));
    return 1024 * Long.parseLong(status.replaceFirst("(?s).*RssAnon:\\s*(\\d+).*", "$1"));
  }

  private static double secondsSince(long startNs) {
    return (System.nanoTime() - startNs) / 1e9;
  }

  private static void check(boolean isAsExpected) {
    if (!isAsExpected) {
      throw new IllegalStateException("the store lost or refused a block");
    }
  }

  private static void print(String name, double value) {
    System.out.println(name + " " + value);
  }
}
