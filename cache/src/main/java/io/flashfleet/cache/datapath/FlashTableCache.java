package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.storage.TableCache;
import java.io.Closeable;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;

/** Keeps a qcow2 image's tables in a scratch layer, where they compete with data for flash. */
final class FlashTableCache implements TableCache, Closeable {
  private final FlashStore store;
  private final int user;
  private volatile @Nullable Layer layer;

  FlashTableCache(FlashStore store, int user) {
    this.store = store;
    this.user = user;
  }

  @Override
  public boolean write(long offset, MemorySegment blocks) {
    long count = blocks.byteSize() / BLOCK_BYTES;
    try (BlockBatch batch = store.batch(count, user)) {
      Layer scratch = layer();
      long first = offset / BLOCK_BYTES;
      store.drops().dropRange(scratch, first, first + count, Drops.Which.ALL);
      for (long done = 0; done < count; done += batch.count()) {
        long bytes = Math.min(count - done, batch.capacity()) * BLOCK_BYTES;
        batch.clear(user);
        batch.addRange(scratch, offset + done * BLOCK_BYTES, bytes);
        batch.addWantedSectors(0, batch.count());
        MemorySegment.copy(blocks, done * BLOCK_BYTES, batch.buffer(), 0, bytes);
        if (!store.writer().putClean(batch)) {
          return false;
        }
      }
      return true;
    } catch (IOException e) {
      return false;
    }
  }

  @Override
  public boolean read(long offset, MemorySegment block) {
    if (!(layer instanceof Layer scratch)) {
      return false;
    }
    try (BlockBatch batch = store.batch(1, user)) {
      batch.add(scratch, offset / BLOCK_BYTES, SlotTable.ALL_SECTORS);
      store.reader().lookUp(batch);
      store.reader().read(batch);
      if (!batch.isComplete(0, 1)) {
        return false;
      }
      MemorySegment.copy(batch.buffer(), 0, block, 0, BLOCK_BYTES);
      return true;
    } catch (IOException e) {
      return false;
    }
  }

  @Override
  public synchronized void close() throws IOException {
    if (layer != null) {
      store.layers().remove(layer);
      layer = null;
    }
  }

  private synchronized Layer layer() throws IOException {
    if (layer == null) {
      layer = store.layers().add(Layer.Kind.SCRATCH, "tables", "");
    }
    return layer;
  }
}
