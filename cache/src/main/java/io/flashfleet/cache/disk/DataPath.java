package io.flashfleet.cache.disk;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.DiskPolicy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A disk's way to one open image, through flash.
 *
 * <p>Locks are taken in this order: blocks of the top layer, the image's ranges, blocks of the
 * layers below. The cleaner takes no block lock, so guests' write-back writes never wait for it.
 */
public final class DataPath implements BlockDevice {
  /** Long ranges are trimmed and zeroed in pieces, which bounds how long others wait. */
  private static final long ERASED_AT_ONCE = (256L << 20) / BLOCK_BYTES;

  private static final int PREFETCHED_AT_ONCE = 256 << 10;

  final Layer layer;
  final Backend backend;
  final Cleaner cleaner;
  final Adoption adoption;

  private final Disk disk;
  private final Image image;
  private final SharedLayers sharedLayers;
  private final List<LayerUse> shared = new ArrayList<>();
  private final List<FlashTables> tables = new ArrayList<>();
  private final LayerUse top;
  private final LayerReader reader;
  private final DirectWriter direct;
  private final Writer writer;
  private final FastPath fastPath;

  /** Leaves the image open if it fails. */
  public DataPath(Disk disk, Layer layer, Image image, SharedLayers sharedLayers)
      throws IOException {
    this.disk = disk;
    this.layer = layer;
    this.image = image;
    this.sharedLayers = sharedLayers;
    top = new LayerUse(layer, disk.scheduler);
    LayerReader below;
    try {
      below = disk.store.failure() == null ? readerOf(image.backing()) : null;
    } catch (IOException e) {
      shared.forEach(sharedLayers::release);
      throw e;
    }
    if (below != null) {
      image.fillFrom(new FillSource(below));
    }
    for (Image each = image; each != null; each = each.backing()) {
      tables.add(new FlashTables(disk.store, layer.id()));
      each.cacheTablesIn(tables.getLast());
    }
    RangeLock imageLock = new RangeLock(disk.scheduler);
    reader = new LayerReader(disk, layer.id(), top, image, below);
    backend = new Backend(disk, layer, image);
    direct = new DirectWriter(disk, layer, image, backend, imageLock);
    writer = new Writer(disk, reader, top.blocks, direct);
    fastPath = new FastPath(disk, reader, top.blocks, writer);
    cleaner = new Cleaner(disk, layer, backend, imageLock);
    adoption = new Adoption(disk, top, direct);
  }

  public Image image() {
    return image;
  }

  /** The way to the image once flash has failed. */
  public BlockDevice withoutFlash() {
    return new Uncached(disk, image, backend);
  }

  /** What flash holds of the read-only layers under this disk. */
  public long sharedBytes() {
    return shared.stream().mapToLong(use -> use.layer.cachedBytes()).sum();
  }

  @Override
  public long size() {
    return image.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    disk.noteRequest();
    Admission admission =
        disk.mode() == WriteMode.PASS_THROUGH ? Admission.NEVER : Admission.POLICY;
    reader.read(offset, target, admission, disk.policy.classify(offset, target.byteSize(), false));
    disk.policy.served(offset, target.byteSize(), false);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    disk.noteRequest();
    writer.write(offset, source);
  }

  @Override
  public void tryServe(IoBatch batch) {
    disk.noteRequest();
    try {
      fastPath.serve(batch);
    } catch (IOException e) {
      // The slow path meets the same fault, and reports it to the request that it concerns.
      return;
    }
  }

  @Override
  public void flush() throws IOException {
    backend.flushForGuest();
    disk.store.layers().sync(layer);
  }

  /** Like {@link #flush}, but the guest is still told of a failure. */
  public void sync() throws IOException {
    backend.flushGuestChanges();
    disk.store.layers().sync(layer);
  }

  /** Parts of blocks are left as they are. */
  @Override
  public void trim(long offset, long length) throws IOException {
    erase(offset, length, direct::trim);
    disk.journals.noteErase(offset, length);
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    long end = offset + length;
    long headEnd = Math.min(end, BlockKey.endBlock(offset) * BLOCK_BYTES);
    long tailStart = Math.max(headEnd, end - end % BLOCK_BYTES);
    writer.zeroSectors(offset, headEnd - offset);
    erase(offset, length, (first, endBlock) -> direct.zero(first, endBlock, mayTrim));
    writer.zeroSectors(tailStart, end - tailStart);
    disk.journals.noteErase(offset, length);
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    disk.store.checkUsable();
    return Allocation.of(disk.store.dirtyBlocks(), top, image, offset, length);
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    if (disk.mode() != WriteMode.PASS_THROUGH) {
      MemorySegment sink =
          MemorySegment.ofArray(new byte[(int) Math.min(length, PREFETCHED_AT_ONCE)]);
      long end = offset + Math.min(length, disk.store.capacityBytes());
      for (long at = offset; at < end && !disk.gate.isHeld(); at += sink.byteSize()) {
        reader.read(
            at,
            sink.asSlice(0, Math.min(end - at, sink.byteSize())),
            Admission.PREFETCH,
            DiskPolicy.BYPASS);
      }
    }
  }

  /** Flushes the image and records its agreement with flash. The caller holds the gate. */
  public void settle() throws IOException {
    backend.settle();
  }

  @Override
  public void close() throws IOException {
    try {
      image.close();
    } finally {
      disk.stagedReads(layer).dropAll();
      shared.forEach(sharedLayers::release);
      for (FlashTables each : tables) {
        each.close();
      }
    }
  }

  private interface Eraser {
    void erase(long firstBlock, long endBlock) throws IOException;
  }

  private void erase(long offset, long length, Eraser eraser) throws IOException {
    disk.noteRequest();
    disk.store.checkUsable();
    long endBlock = (offset + length) / BLOCK_BYTES;
    for (long first = BlockKey.endBlock(offset), end; first < endBlock; first = end) {
      end = Math.min(endBlock, (first / ERASED_AT_ONCE + 1) * ERASED_AT_ONCE);
      top.blocks.lock(first, end);
      try {
        eraser.erase(first, end);
        reader.maskBelow(first * BLOCK_BYTES, (end - first) * BLOCK_BYTES);
      } finally {
        top.blocks.unlock(first, end);
      }
    }
  }

  private @Nullable LayerReader readerOf(@Nullable Image base) throws IOException {
    if (base == null) {
      return null;
    }
    LayerUse use = sharedLayers.acquire(base, disk.scheduler);
    shared.add(use);
    return new LayerReader(disk, layer.id(), use, base, readerOf(base.backing()));
  }
}
