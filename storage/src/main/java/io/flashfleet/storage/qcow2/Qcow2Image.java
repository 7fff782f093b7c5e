package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.TableCache;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * One layer in qcow2 format, version 2 or 3. Requests wait for each other only where they touch the
 * same cluster and one of them changes its mapping. {@link Committer} explains the crash safety.
 */
public final class Qcow2Image implements Image {
  /** Decides whether a backing file may be used, and opens it for reading. */
  public interface BackingOpener {
    Image open(BackingFile backingFile) throws IOException;
  }

  private final Image container;
  private final HostFile file;
  private final @Nullable Image backing;
  private final MetadataViews views;
  private final int allocationUnitBytes;
  private final boolean isWritable;
  private final AtomicBoolean closed = new AtomicBoolean();
  private volatile long size;

  private Qcow2Image(
      Image container, HostFile file, Header header, @Nullable Image backing, Qcow2Options options)
      throws IOException {
    this.container = container;
    this.file = file;
    this.backing = backing;
    size = Geometry.alignDown(header.diskBytes(), SECTOR_BYTES);
    allocationUnitBytes = header.geometry().unitBytes();
    isWritable = options.writable();
    views = new MetadataViews(file, header, backing, options);
  }

  /**
   * Opens the image that {@code container} holds, and takes the container over, even on failure. An
   * image that is refused is left untouched.
   */
  public static Qcow2Image open(Image container, Qcow2Options options, BackingOpener opener)
      throws IOException {
    Image backing = null;
    try {
      HostFile file = new HostFile(container, container.location(), options.fileGrows());
      Header header = Header.read(file);
      if (header.backingFile() != null) {
        backing = opener.open(header.backingFile());
      }
      if (header.isDirty() && options.writable()) {
        RefcountRebuild.run(file, header);
        header = Header.read(file);
      }
      return new Qcow2Image(container, file, header, backing, options);
    } catch (IOException | RuntimeException e) {
      try (container;
          var _ = backing) {
        throw e;
      }
    }
  }

  /** Checks only the header, which is safe while another process writes the image. */
  public static @Nullable BackingFile backingFileOf(BlockDevice container, String location)
      throws IOException {
    return Header.read(new HostFile(container, location, false)).backingFile();
  }

  @Override
  public String location() {
    return container.location();
  }

  /** Includes the backing chain's stamps, since this layer's content depends on theirs. */
  @Override
  public long stamp() throws IOException {
    long own = container.stamp();
    return own == NO_STAMP ? own : own + backingStamp();
  }

  @Override
  public boolean isUnwrittenSince(long stamp) throws IOException {
    return container.isUnwrittenSince(stamp - backingStamp());
  }

  private long backingStamp() throws IOException {
    return backing == null ? 0 : backing.stamp() * 0x9e3779b97f4a7c15L;
  }

  @Override
  public ImageFormat format() {
    return ImageFormat.QCOW2;
  }

  @Override
  public long size() {
    return size;
  }

  @Override
  public boolean isReadOnly() {
    return !isWritable;
  }

  @Override
  public @Nullable Image backing() {
    return backing;
  }

  @Override
  public long heldRun(long offset, long length) throws IOException {
    check(offset, length);
    return views.use(view -> view.map.heldRun(offset, length, true));
  }

  @Override
  public long heldRunIfKnown(long offset, long length) {
    try {
      check(offset, length);
      MetadataView view = views.peek();
      return view.file.hasFailedSync() ? 0 : view.map.heldRun(offset, length, false);
    } catch (IOException _) {
      // After a 0 the caller falls back on heldRun, which reports the error.
      return 0;
    }
  }

  @Override
  public int allocationUnitBytes() {
    return allocationUnitBytes;
  }

  @Override
  public void fillFrom(BlockDevice backingContent) {
    views.fillFrom(backingContent);
  }

  @Override
  public void cacheTablesIn(TableCache flash) {
    views.cacheTablesIn(flash);
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    check(offset, target.byteSize());
    views.use(
        view -> {
          try (var _ = isWritable ? view.locks.shared(offset, target.byteSize()) : null) {
            view.reader.read(offset, target);
            return target;
          }
        });
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    check(offset, length);
    return views.use(view -> view.reader.status(offset, length));
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    check(offset, source.byteSize());
    views.change(editor -> editor.write(offset, source));
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    erase(offset, length, Eraser.Goal.TRIM);
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    erase(offset, length, mayTrim ? Eraser.Goal.ZERO_AND_FREE : Eraser.Goal.ZERO_AND_KEEP);
  }

  @Override
  public void publish() throws IOException {
    if (isWritable) {
      views.publish();
    }
  }

  @Override
  public void flush() throws IOException {
    if (isWritable) {
      views.flush(DiskEditor::flush);
    }
  }

  @Override
  public void settle() throws IOException {
    if (isWritable) {
      views.flush(DiskEditor::finish);
    }
  }

  @Override
  public synchronized void grow(long newSize) throws IOException {
    if (newSize < size || newSize % SECTOR_BYTES != 0) {
      throw file.refusal(
          Kind.INVALID, "can grow only to a multiple of 512 bytes, from " + size + " upwards");
    }
    if (newSize > size) {
      views.change(editor -> editor.grow(size, newSize));
      size = newSize;
    }
  }

  @Override
  public void close() throws IOException {
    if (closed.compareAndSet(false, true)) {
      try (container;
          backing) {
        settle();
      }
    }
  }

  private void erase(long offset, long length, Eraser.Goal goal) throws IOException {
    long diskBytes = size;
    check(offset, length);
    views.change(editor -> editor.erase(offset, offset + length, diskBytes, goal));
  }

  private void check(long offset, long length) throws StorageException {
    if (closed.get()) {
      throw file.refusal(Kind.SHUT_DOWN, "is closed");
    }
    if ((offset | length) < 0 || length > size - offset || (offset | length) % SECTOR_BYTES != 0) {
      throw file.refusal(Kind.INVALID, "has no " + length + " bytes of sectors at " + offset);
    }
  }
}
