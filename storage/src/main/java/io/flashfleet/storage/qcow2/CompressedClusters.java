package io.flashfleet.storage.qcow2;

import com.github.luben.zstd.ZstdInputStreamNoFinalizer;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.zip.DataFormatException;
import java.util.zip.Inflater;

/**
 * Expands compressed clusters, and keeps the last few for the small reads that follow. They cannot
 * go stale, since we never compress: an offset names the same content for as long as it is linked.
 */
final class CompressedClusters {
  private static final int MEMORY_BYTES = 2 << 20;

  /** Allows a window of 8 MiB, four times the largest cluster. */
  private static final int MAX_WINDOW_BITS = 23;

  private final HostFile file;
  private final int clusterBytes;
  private final boolean isZstd;
  private final Lru<MemorySegment> recent;

  CompressedClusters(HostFile file, Header header) {
    this.file = file;
    clusterBytes = header.geometry().clusterBytes();
    isZstd = header.isZstd();
    recent = new Lru<>(Math.max(2, MEMORY_BYTES / clusterBytes));
  }

  MemorySegment content(Cluster cluster) throws IOException {
    MemorySegment content = recent.get(cluster.hostOffset());
    if (content == null) {
      ByteBuffer packed = file.readBytes(cluster.hostOffset(), cluster.compressedBytes());
      byte[] bytes = new byte[clusterBytes];
      if (!(isZstd ? expandZstd(packed, bytes) : inflate(packed, bytes))) {
        throw file.damaged("the compressed cluster at " + cluster.hostOffset() + " is unreadable");
      }
      content = MemorySegment.ofArray(bytes);
      recent.put(cluster.hostOffset(), content);
    }
    return content;
  }

  private static boolean inflate(ByteBuffer packed, byte[] target) {
    try (Inflater inflater = new Inflater(true)) {
      inflater.setInput(packed);
      return inflater.inflate(target) == target.length;
    } catch (DataFormatException _) {
      return false;
    }
  }

  /** Uses the streaming decoder, which tolerates the next cluster's bytes after the frame. */
  private static boolean expandZstd(ByteBuffer packed, byte[] target) {
    var source = new ByteArrayInputStream(packed.array(), packed.arrayOffset(), packed.limit());
    try (var stream = new ZstdInputStreamNoFinalizer(source)) {
      stream.setLongMax(MAX_WINDOW_BITS);
      return stream.readNBytes(target, 0, target.length) == target.length;
    } catch (IOException _) {
      return false;
    }
  }
}
