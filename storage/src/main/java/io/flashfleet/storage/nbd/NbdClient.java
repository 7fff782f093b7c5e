package io.flashfleet.storage.nbd;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;

/**
 * An image on an NBD server. All threads share one pipelined connection, which {@link
 * ReconnectingSession} renews when it breaks. Where the server's blocks are larger than a sector,
 * small writes read first.
 */
public final class NbdClient implements Image {
  private static final int MAX_STATUS_BYTES = 1 << 30;

  private final String location;
  private final boolean writable;
  private final ReconnectingSession session;
  private final RemoteExport export;
  private final int blockBytes;

  /** Held exclusively while part of a block is read, changed and written back. */
  private final ReadWriteLock changing = new ReentrantReadWriteLock();

  NbdClient(NbdUri uri, boolean writable, Connector.Timeouts timeouts) throws IOException {
    this.writable = writable;
    location = uri.toString();
    session = new ReconnectingSession(uri, writable, timeouts);
    export = session.export;
    blockBytes = Math.max(export.minimumBlock(), SECTOR_BYTES);
    if (writable && export.offers(Protocol.READ_ONLY)) {
      session.close();
      throw new StorageException(
          Kind.NOT_PERMITTED, location + " is exported read-only; export it for writing");
    }
  }

  /** Tells an NBD URI, even one that {@link #open} will refuse, from a path. */
  public static boolean isUri(String location) {
    return NbdUri.isUri(location);
  }

  public static NbdClient open(String uri, boolean writable) throws IOException {
    return new NbdClient(NbdUri.parse(uri), writable, Connector.Timeouts.DEFAULT);
  }

  @Override
  public String location() {
    return location;
  }

  /** NBD cannot tell whether an export has changed. */
  @Override
  public long stamp() {
    return NO_STAMP;
  }

  @Override
  public boolean needsReopening() {
    return session.isResized();
  }

  @Override
  public long size() {
    return roundUp(export.size());
  }

  @Override
  public boolean isReadOnly() {
    return !writable;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    long length = target.byteSize();
    checkRange(false, offset, length);
    if (isAligned(offset, length)) {
      new Pipeline(session).read(offset, target).finish();
    } else {
      target.copyFrom(readAround(offset, length).asSlice(offset % blockBytes, length));
    }
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    long length = source.byteSize();
    checkRange(true, offset, length);
    boolean isAligned = isAligned(offset, length);
    Lock lock = isAligned ? changing.readLock() : changing.writeLock();
    lock.lock();
    try {
      MemorySegment blocks = source;
      if (!isAligned) {
        blocks = readAround(offset, length);
        MemorySegment.copy(source, 0, blocks, offset % blockBytes, length);
      }
      new Pipeline(session).write(offset & -blockBytes, blocks).finish();
    } finally {
      lock.unlock();
    }
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    for (int i = 0; i < batch.count(); i++) {
      checkRange(batch.isWrite(i), batch.offset(i), batch.length(i));
      if (!isAligned(batch.offset(i), batch.length(i))) {
        Image.super.submit(batch);
        return;
      }
    }
    changing.readLock().lock();
    try {
      Pipeline pipeline = new Pipeline(session);
      for (int i = 0; i < batch.count(); i++) {
        if (batch.isWrite(i)) {
          pipeline.write(batch.offset(i), batch.slice(i));
        } else {
          pipeline.read(batch.offset(i), batch.slice(i));
        }
      }
      pipeline.finish();
    } finally {
      changing.readLock().unlock();
    }
  }

  @Override
  public void flush() throws IOException {
    session.flush();
  }

  /**
   * Trims by WRITE_ZEROES with holes allowed, since after NBD's own TRIM a range may hold anything.
   * A server might write those zeroes out, and so allocate what should be freed. FAST_ZERO makes it
   * decline instead. Without that flag, only ranges that are already allocated are zeroed.
   */
  @Override
  public void trim(long offset, long length) throws IOException {
    checkRange(true, offset, length);
    long start = roundUp(offset);
    long end = (offset + length) & -blockBytes;
    if (!export.offers(Protocol.SEND_TRIM | Protocol.SEND_WRITE_ZEROES)) {
      return;
    }
    if (export.offers(Protocol.SEND_FAST_ZERO)) {
      zeroIfFast(start, end);
    } else if (export.hasBlockStatus()) {
      zeroAllocated(start, end);
    }
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    checkRange(true, offset, length);
    long start = roundUp(offset);
    long end = (offset + length) & -blockBytes;
    if (start < end && export.offers(Protocol.SEND_WRITE_ZEROES)) {
      zeroBlocks(start, end, mayTrim ? 0 : Protocol.FLAG_NO_HOLE);
      Buffers.writeZeroes(this, offset, start - offset);
      Buffers.writeZeroes(this, end, offset + length - end);
    } else {
      Buffers.writeZeroes(this, offset, length);
    }
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    checkRange(false, offset, length);
    long asked = Math.min(Math.min(length, export.size() - offset), MAX_STATUS_BYTES) & -blockBytes;
    if (!export.hasBlockStatus() || offset % blockBytes != 0 || asked <= 0) {
      return List.of(Extent.data(length));
    }
    Command query = Command.withoutData(Protocol.CMD_BLOCK_STATUS, 0, offset, (int) asked);
    return wholeSectors(session.run(List.of(query)).getFirst().extents, asked);
  }

  /** Calls in flight fail with SHUT_DOWN. It does not flush. */
  @Override
  public void close() {
    session.close();
  }

  /** Keeps the leading extents that are whole sectors within the range. */
  static List<Extent> wholeSectors(List<Extent> reported, long length) {
    List<Extent> kept = new ArrayList<>();
    long left = length;
    for (Extent extent : reported) {
      long bytes = Math.min(left, extent.length()) & -SECTOR_BYTES;
      if (bytes > 0) {
        kept.add(new Extent(bytes, extent.isHole(), extent.isZero()));
      }
      left -= bytes;
      if (bytes < extent.length()) {
        break;
      }
    }
    return kept.isEmpty() ? List.of(Extent.data(SECTOR_BYTES)) : kept;
  }

  private void zeroIfFast(long start, long end) throws IOException {
    try {
      zeroBlocks(start, end, Protocol.FLAG_FAST_ZERO);
    } catch (StorageException e) {
      if (e.kind() != Kind.UNSUPPORTED) {
        throw e;
      }
    }
  }

  private void zeroAllocated(long start, long end) throws IOException {
    for (long at = start; at < end; at = roundUp(at)) {
      for (Extent extent : blockStatus(at, end - at)) {
        if (!extent.isHole()) {
          zeroBlocks(roundUp(at), (at + extent.length()) & -blockBytes, 0);
        }
        at += extent.length();
      }
    }
  }

  private void zeroBlocks(long start, long end, int flags) throws IOException {
    changing.readLock().lock();
    try {
      new Pipeline(session).zero(start, Math.max(0, end - start), flags).finish();
    } finally {
      changing.readLock().unlock();
    }
  }

  private MemorySegment readAround(long offset, long length) throws IOException {
    long start = offset & -blockBytes;
    byte[] blocks = new byte[Math.toIntExact(roundUp(offset + length) - start)];
    new Pipeline(session).read(start, MemorySegment.ofArray(blocks)).finish();
    return MemorySegment.ofArray(blocks);
  }

  private boolean isAligned(long offset, long length) {
    return (offset | length) % blockBytes == 0;
  }

  private long roundUp(long offset) {
    return (offset + blockBytes - 1) & -blockBytes;
  }

  private void checkRange(boolean isWrite, long offset, long length) throws StorageException {
    if (isWrite && !writable) {
      throw new StorageException(Kind.NOT_PERMITTED, location + " is open for reading only");
    }
    boolean isPastEnd = offset > size() - length;
    if (isPastEnd || (offset | length) < 0 || (offset | length) % SECTOR_BYTES != 0) {
      throw new StorageException(
          isPastEnd && isWrite ? Kind.NO_SPACE : Kind.INVALID,
          length + " bytes at offset " + offset + " are not whole sectors within " + location);
    }
  }
}
