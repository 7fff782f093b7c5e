package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One open image with the cache in front of it. It hands each request to the class that serves it.
 *
 * <p>Locks are taken in this order: blocks of the top layer, the image's ranges, blocks of the
 * layers below. The cleaner takes no block lock, so guests' write-back writes never wait for it.
 */
public final class CachedImage implements BlockDevice {
  /** Long ranges are trimmed and zeroed in pieces, which bounds how long others wait. */
  private static final long ERASED_AT_ONCE = (256L << 20) / BLOCK_BYTES;

  private static final Logger LOG = LoggerFactory.getLogger(CachedImage.class);
  private static final int PREFETCHED_AT_ONCE = 256 << 10;

  final Layer layer;
  final Backend backend;
  final Cleaner cleaner;
  public final BlockImporter importer;

  private final DiskState disk;
  private final Image image;
  private final BaseLayers baseLayers;
  private final List<OpenLayer> shared = new ArrayList<>();
  private final List<FlashTableCache> tables = new ArrayList<>();
  private final OpenLayer top;
  private final LayerReader reader;
  private final DirectWriter direct;
  private final Writer writer;
  private final FastPath fastPath;

  /** If this fails, closing the image is up to the caller. */
  public CachedImage(DiskState disk, Layer layer, Image image, BaseLayers baseLayers)
      throws IOException {
    this.disk = disk;
    this.layer = layer;
    this.image = image;
    this.baseLayers = baseLayers;
    top = new OpenLayer(layer, disk.scheduler);
    LayerReader below;
    try {
      below = disk.store.failure() == null ? readerOf(image.backing()) : null;
    } catch (IOException e) {
      shared.forEach(baseLayers::release);
      throw e;
    }
    if (below != null) {
      image.fillFrom(new CopyOnWriteSource(below));
    }
    for (Image each = image; each != null; each = each.backing()) {
      tables.add(new FlashTableCache(disk.store, layer.id()));
      each.cacheTablesIn(tables.getLast());
    }
    RangeLock imageLock = new RangeLock(disk.scheduler);
    reader = new LayerReader(disk, layer.id(), top, image, below);
    backend = new Backend(disk, layer, image);
    direct = new DirectWriter(disk, layer, image, backend, imageLock);
    writer = new Writer(disk, reader, top.blocks, direct);
    fastPath = new FastPath(disk, reader, top.blocks, writer);
    cleaner = new Cleaner(disk, layer, backend, imageLock);
    importer = new BlockImporter(disk, top, image, direct);
  }

  public Image image() {
    return image;
  }

  /** A device that serves requests from the image alone, for when the flash has failed. */
  public BlockDevice withoutFlash() {
    return new UncachedDevice(disk, image, backend);
  }

  /** What flash holds of the read-only layers under this disk. */
  public long sharedBytes() {
    return shared.stream().mapToLong(opened -> opened.layer.cachedBytes()).sum();
  }

  @Override
  public long size() {
    return image.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    disk.noteRequest();
    ReadPurpose purpose = disk.caching().cachesReads() ? ReadPurpose.POLICY : ReadPurpose.NEVER;
    reader.read(offset, target, purpose, disk.policy.classify(offset, target.byteSize(), false));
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
      // The requests are then sent one by one, and each that meets the fault reports it.
    }
  }

  @Override
  public void flush() throws IOException {
    backend.flushForGuest();
    disk.store.layers().sync(layer);
  }

  /** Like {@link #flush}, but a lost write is still reported to the guest's own next flush. */
  public void sync() throws IOException {
    backend.flushGuestChanges();
    disk.store.layers().sync(layer);
  }

  /** Trims whole blocks only. A block that the range covers in part keeps its content. */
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
    return BlockStatus.of(disk.store.dirtyBlocks(), top, image, offset, length);
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    if (disk.caching().cachesReads()) {
      MemorySegment sink =
          MemorySegment.ofArray(new byte[(int) Math.min(length, PREFETCHED_AT_ONCE)]);
      long end = offset + Math.min(length, disk.store.capacityBytes());
      for (long at = offset; at < end && !disk.quiesceLock.isQuiescing(); at += sink.byteSize()) {
        reader.read(
            at,
            sink.asSlice(0, Math.min(end - at, sink.byteSize())),
            ReadPurpose.PREFETCH,
            AdmissionPolicy.BYPASS);
      }
    }
  }

  /** Flushes the image and records its agreement with flash. The disk must be quiesced. */
  public void settle() throws IOException {
    backend.settle();
  }

  @Override
  public void close() throws IOException {
    try {
      image.close();
    } finally {
      disk.stagedReads(layer).dropAll();
      shared.forEach(baseLayers::release);
      for (FlashTableCache each : tables) {
        each.close();
      }
    }
  }

  /** A failed search is tried again later. It is the guest's own reads that report a bad disk. */
  public void searchForJournals() {
    try {
      disk.journals.search(this::peek, size());
    } catch (IOException e) {
      LOG.debug("Could not search disk {} for journals", disk.name, e);
    }
  }

  /**
   * Reads a block for the journal search. It takes no lock, so that no guest waits, and caches
   * nothing. A write that races with it may spoil the result, but also makes the search due again.
   */
  private void peek(long block, MemorySegment target) throws IOException {
    if (disk.quiesceLock.isQuiescing()) {
      throw new StorageException(StorageException.Kind.SHUT_DOWN, "the disk is being quiesced");
    }
    long length = Math.min(BLOCK_BYTES, size() - block * BLOCK_BYTES);
    try (BlockBatch batch = disk.store.batch(1, Replacement.NOBODY)) {
      batch.addRange(layer, block * BLOCK_BYTES, length);
      disk.store.reader().lookUp(batch);
      disk.readFlash(batch);
      for (SectorRun run : SectorRun.of(batch, batch::missing)) {
        reader.readImage(run);
      }
      MemorySegment.copy(batch.buffer(), 0, target, 0, length);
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
      try (var _ = top.blocks.lock(first, end)) {
        eraser.erase(first, end);
        reader.maskBelow(first * BLOCK_BYTES, (end - first) * BLOCK_BYTES);
      }
    }
  }

  private @Nullable LayerReader readerOf(@Nullable Image base) throws IOException {
    if (base == null) {
      return null;
    }
    OpenLayer opened = baseLayers.acquire(base, disk.scheduler);
    shared.add(opened);
    return new LayerReader(disk, layer.id(), opened, base, readerOf(base.backing()));
  }
}
