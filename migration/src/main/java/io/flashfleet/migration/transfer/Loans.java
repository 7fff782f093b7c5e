package io.flashfleet.migration.transfer;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import com.google.protobuf.InvalidProtocolBufferException;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.LoanList;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/**
 * The sectors of a disk whose latest content is on former owners' flash: one loan for each of them.
 * Sectors only ever leave, and a caller removes one only when its content is durable elsewhere.
 *
 * <pre>
 * file     magic:4 version:4 length:4 crc:4 LoanList:length removal...
 * removal  offset:8 length:8 loan:4 synced:8 crc:4
 * </pre>
 *
 * <p>The order of removals does not matter, so one that a power cut tore is skipped. Each says how
 * many had been synced before it: a bad removal that was synced is damage, and not a tear.
 */
public final class Loans {
  /** Stands for all loans where the index of one is expected. */
  static final int EVERY_LOAN = -1;

  private static final int MAGIC = 0x46464c4e;
  private static final int VERSION = 1;
  private static final int HEADER_BYTES = 16;
  private static final int REMOVAL_BYTES = 32;

  /** A range of the disk. */
  record Range(long offset, long length) {}

  private final StateFiles files;
  private final String file;
  private final List<LoanedSectors> lenders = new ArrayList<>();
  private final Object syncing = new Object();
  private volatile long bytes;

  @GuardedBy("this")
  private final List<SectorMap> maps = new ArrayList<>();

  @GuardedBy("this")
  private long removalsStart;

  @GuardedBy("this")
  private long removals;

  @GuardedBy("this")
  private long syncedRemovals;

  @GuardedBy("this")
  private long rewrites;

  @GuardedBy("this")
  private boolean needsRewrite;

  private Loans(StateFiles files, String file, LoanList list, long diskBytes) throws IOException {
    this.files = files;
    this.file = file;
    for (LoanedSectors loan : list.getLoansList()) {
      lenders.add(loan.toBuilder().clearSectors().build());
      maps.add(SectorMap.decode(loan.getSectors(), diskBytes));
    }
    count();
  }

  /** Records loans durably. */
  public static Loans create(StateFiles files, String file, LoanList list, long diskBytes)
      throws IOException {
    Loans loans = new Loans(files, file, list, diskBytes);
    loans.rewrite(list);
    return loans;
  }

  /** Reads the file and rewrites it, since a killed process may have left removals unsynced. */
  public static Loans load(StateFiles files, String file, long diskBytes) throws IOException {
    byte[] content = files.read(file);
    if (content == null || content.length < HEADER_BYTES) {
      throw damaged(file);
    }
    ByteBuffer in = ByteBuffer.wrap(content);
    if (in.getInt(0) == MAGIC && in.getInt(4) > VERSION) {
      throw new StorageException(
          Kind.UNSUPPORTED, file + " was written by a newer release; upgrade Flashfleet");
    }
    int length = in.getInt(8);
    if (in.getInt(0) != MAGIC
        || length < 0
        || length > content.length - HEADER_BYTES
        || in.getInt(12) != Checksums.of(in.slice(HEADER_BYTES, length))) {
      throw damaged(file);
    }
    try {
      Loans loans =
          new Loans(files, file, LoanList.parseFrom(in.slice(HEADER_BYTES, length)), diskBytes);
      loans.replay(in.position(HEADER_BYTES + length).slice());
      loans.rewrite(loans.without(SectorMap.empty()));
      return loans;
    } catch (InvalidProtocolBufferException e) {
      throw damaged(file);
    }
  }

  private void replay(ByteBuffer log) throws IOException {
    long firstTorn = Long.MAX_VALUE;
    for (int i = 0; i < log.limit() / REMOVAL_BYTES; i++) {
      ByteBuffer removal = log.slice(i * REMOVAL_BYTES, REMOVAL_BYTES);
      if (removal.getInt(28) != Checksums.of(removal.slice(0, 28))) {
        firstTorn = Math.min(firstTorn, i);
      } else if (removal.getLong(20) > firstTorn) {
        throw damaged(file);
      } else {
        apply(removal.getInt(16), new Range(removal.getLong(0), removal.getLong(8)));
      }
    }
    count();
  }

  private static StorageException damaged(String file) {
    return new StorageException(
        Kind.IO,
        file
            + " in the state directory is missing or damaged, so the sectors still on other hosts"
            + " are unknown; to give them up, detach with --discard-dirty");
  }

  /** The bytes still on loan. */
  public long bytes() {
    return bytes;
  }

  synchronized long bytes(int loan) {
    return maps.get(loan).bytes();
  }

  /** The former owner that holds each loan. Other methods name a loan by its index in this list. */
  List<LoanedSectors> lenders() {
    return lenders;
  }

  /** Encodes the loans, less some sectors of which this host has newer content. */
  public synchronized LoanList without(SectorMap newer) {
    LoanList.Builder list = LoanList.newBuilder();
    for (int loan = 0; loan < maps.size(); loan++) {
      list.addLoans(lenders.get(loan).toBuilder().setSectors(maps.get(loan).minus(newer).encode()));
    }
    return list.build();
  }

  synchronized List<SectorMap> slices(long offset, long length) {
    return maps.stream().map(map -> map.slice(offset, length)).toList();
  }

  synchronized int mask(int loan, long block) {
    return maps.get(loan).mask(block);
  }

  synchronized long[] blocksFrom(int loan, long first, int limit) {
    return maps.get(loan).blocksFrom(first, limit);
  }

  /** Measures a run at {@code offset} that is all on loan (positive) or all here (negative). */
  long runAt(long offset, long length) {
    if (bytes == 0) {
      return -length;
    }
    synchronized (this) {
      return maps.stream().mapToLong(map -> map.runAt(offset, length)).max().orElse(-length);
    }
  }

  /** Takes ranges out of a loan. This survives a kill, and after {@link #sync} a power cut. */
  synchronized void remove(int loan, List<Range> ranges) throws IOException {
    if (needsRewrite) {
      rewrite(without(SectorMap.empty()));
    }
    ByteBuffer out = ByteBuffer.allocate(ranges.size() * REMOVAL_BYTES);
    for (Range range : ranges) {
      out.putLong(range.offset).putLong(range.length).putInt(loan).putLong(syncedRemovals);
      out.putInt(Checksums.of(out.slice(out.position() - 28, 28)));
    }
    needsRewrite = true;
    files.write(file, removalsStart + removals * REMOVAL_BYTES, out.array());
    needsRewrite = false;
    removals += ranges.size();
    ranges.forEach(range -> apply(loan, range));
    count();
  }

  void sync() throws IOException {
    synchronized (syncing) {
      long rewritesBefore;
      long target;
      synchronized (this) {
        if (needsRewrite) {
          rewrite(without(SectorMap.empty()));
        }
        if (syncedRemovals == removals) {
          return;
        }
        rewritesBefore = rewrites;
        target = removals;
      }
      try {
        files.sync(file);
      } catch (IOException e) {
        // The kernel may have dropped the pages, and a second sync would not say so.
        synchronized (this) {
          needsRewrite = true;
        }
        throw e;
      }
      synchronized (this) {
        if (rewritesBefore == rewrites) {
          syncedRemovals = target;
        }
      }
    }
  }

  private synchronized void rewrite(LoanList list) throws IOException {
    byte[] body = list.toByteArray();
    ByteBuffer out = ByteBuffer.allocate(HEADER_BYTES + body.length);
    out.putInt(MAGIC).putInt(VERSION).putInt(body.length);
    out.putInt(Checksums.of(ByteBuffer.wrap(body))).put(body);
    files.replace(file, out.array());
    removalsStart = out.capacity();
    removals = 0;
    syncedRemovals = 0;
    needsRewrite = false;
    rewrites++;
  }

  private synchronized void apply(int loan, Range range) {
    for (SectorMap map : loan == EVERY_LOAN ? maps : maps.subList(loan, loan + 1)) {
      map.remove(range.offset, range.length);
    }
  }

  private synchronized void count() {
    bytes = maps.stream().mapToLong(SectorMap::bytes).sum();
  }
}
