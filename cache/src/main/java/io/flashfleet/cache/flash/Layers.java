package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** The layers on flash. The superblock lists them, so a change is durable when it returns. */
public final class Layers {
  private final Flash flash;
  private final Index index;
  private final LogWriter logWriter;
  private final Drops drops;
  private final Intents intents;
  private final int maxLayers;

  @GuardedBy("this")
  private int nextId;

  @GuardedBy("index")
  private long billedMetadataBytes;

  Layers(Flash flash, Index index, LogWriter logWriter, Drops drops, Intents intents) {
    this.flash = flash;
    this.index = index;
    this.logWriter = logWriter;
    this.drops = drops;
    this.intents = intents;
    maxLayers = index.layout.maxLayers();
    nextId = logWriter.superblock().nextLayerId();
    billedMetadataBytes = flash.metadataBytes();
  }

  public List<Layer> all() {
    synchronized (index) {
      return List.copyOf(index.layers.values());
    }
  }

  public Optional<Layer> find(Layer.Kind kind, String name) {
    return all().stream().filter(l -> l.kind() == kind && l.name().equals(name)).findFirst();
  }

  public synchronized Layer add(Layer.Kind kind, String name, String origin) throws IOException {
    Layer layer = new Layer(newLabel(kind, name, origin));
    if (kind != Layer.Kind.SCRATCH) {
      list(layer.id(), layer.label);
    }
    register(layer);
    return layer;
  }

  public synchronized void setOrigin(Layer layer, String origin) throws IOException {
    if (!layer.origin().equals(origin)) {
      Layer.Label label = new Layer.Label(layer.id(), layer.kind(), layer.name(), origin);
      list(layer.id(), label);
      layer.label = label;
    }
  }

  /** In one step, turns a clean top layer into a shared one and puts an empty one in its place. */
  public synchronized Layer share(Layer top, String sharedName, String location, String newOrigin)
      throws IOException {
    logWriter.sync();
    Layer.Label shared = new Layer.Label(top.id(), Layer.Kind.SHARED, sharedName, location);
    Layer newTop = new Layer(newLabel(Layer.Kind.TOP, top.name(), newOrigin));
    list(top.id(), shared, newTop.label);
    top.label = shared;
    register(newTop);
    return newTop;
  }

  /** Forgets a layer that nobody uses, with all its blocks. */
  public synchronized void remove(Layer layer) throws IOException {
    if (layer.kind() != Layer.Kind.SCRATCH) {
      list(layer.id());
    }
    drops.unmapAll(layer);
    synchronized (index) {
      intents.forget(layer);
      index.layers.remove(layer.id());
    }
  }

  /** Records the image's stamp, so that it outlives the process. */
  public void setStamp(Layer layer, long stamp) throws IOException {
    if (layer.stamp != stamp) {
      logWriter.change(
          1,
          () -> {
            synchronized (index) {
              layer.stamp = stamp;
              index.append(layer, Records.STAMP, 0, layer.key(0), stamp);
            }
          });
      logWriter.publish(logWriter.lastLsn());
    }
  }

  /** Takes effect on flash with the layer's next sync. */
  public void setFrozen(Layer layer, boolean isFrozen) throws IOException {
    if (layer.isFrozen() != isFrozen) {
      setState(layer, Layer.FROZEN, isFrozen);
    }
  }

  /** Sets the flag in the page cache only. That is enough, since no guest outlives a power cut. */
  public void setLostWrite(Layer layer, boolean hasLostWrite) throws IOException {
    if (layer.hasLostWrite() != hasLostWrite) {
      setState(layer, Layer.LOST_WRITE, hasLostWrite);
      publish(layer);
    }
  }

  /** Makes the layer's dirty blocks, and each cleaning or drop of one, outlive the process. */
  public void publish(Layer layer) throws IOException {
    logWriter.publish(layer.flushLsn);
  }

  /** Makes the layer's dirty blocks, and each cleaning or drop of one, durable. */
  public void sync(Layer layer) throws IOException {
    flash.checkUsable();
    logWriter.sync(layer.flushLsn);
  }

  /** Makes every layer's blocks durable, clean or dirty. */
  public void syncAll() throws IOException {
    flash.checkUsable();
    logWriter.sync(logWriter.lastLsn());
  }

  /**
   * The bytes written to flash for a layer: its slots, and a part of all metadata in proportion to
   * its log records.
   */
  public long writtenBytes(Layer layer) {
    synchronized (index) {
      long records = index.layers.values().stream().mapToLong(l -> l.unbilledRecords).sum();
      if (records > 0) {
        long unbilled = flash.metadataBytes() - billedMetadataBytes;
        billedMetadataBytes += unbilled;
        for (Layer payer : index.layers.values()) {
          payer.writtenBytes += Math.round((double) unbilled * payer.unbilledRecords / records);
          payer.unbilledRecords = 0;
        }
      }
      return layer.writtenBytes;
    }
  }

  private void setState(Layer layer, int bit, boolean isSet) throws IOException {
    logWriter.change(
        1,
        () -> {
          synchronized (index) {
            layer.state = isSet ? layer.state | bit : layer.state & ~bit;
            index.append(layer, Records.STATE, 0, layer.key(0), layer.state);
            layer.flushLsn = index.log.lsn();
          }
        });
  }

  @GuardedBy("this")
  private Layer.Label newLabel(Layer.Kind kind, String name, String origin) throws IOException {
    flash.checkUsable();
    if (logWriter.superblock().layers().size() >= maxLayers) {
      throw new StorageException(
          StorageException.Kind.NO_SPACE,
          "the flash holds its limit of " + maxLayers + " images; detach a disk first");
    }
    if (nextId > BlockKey.MAX_LAYER) {
      throw new StorageException(
          StorageException.Kind.NO_SPACE,
          "the flash has used up its layer numbers; detach every disk and start on blank flash");
    }
    return new Layer.Label(nextId++, kind, name, origin);
  }

  private void register(Layer layer) {
    synchronized (index) {
      index.layers.put(layer.id(), layer);
    }
  }

  @GuardedBy("this")
  private void list(int removedId, Layer.Label... added) throws IOException {
    List<Layer.Label> labels = new ArrayList<>(logWriter.superblock().layers());
    labels.removeIf(label -> label.id() == removedId);
    labels.addAll(List.of(added));
    int next = nextId;
    logWriter.changeSuperblock(old -> old.with(labels, next));
  }
}
