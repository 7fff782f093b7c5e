package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * All that is in memory of an image's metadata, from one reading of it. See {@link MetadataViews}.
 */
final class MetadataView {
  /** 0 for the first view of an image, and one more after each failed sync. */
  final int number;

  final HostFile file;
  final Tables tables;
  final DiskMap map;
  final ClusterLocks locks;
  final DiskReader reader;
  private final @Nullable DiskEditor editor;

  MetadataView(
      int number, HostFile file, Header header, @Nullable Image backing, Qcow2Options options)
      throws IOException {
    this.number = number;
    this.file = file;
    tables = new Tables(file, header, options);
    map = new DiskMap(header.geometry(), tables, backing == null ? 0 : backing.size());
    locks = new ClusterLocks(header.geometry());
    reader = new DiskReader(file, header, map, backing);
    editor = options.writable() ? new DiskEditor(file, header, tables, map, reader, locks) : null;
  }

  DiskEditor editor() throws StorageException {
    if (editor == null) {
      throw file.refusal(StorageException.Kind.NOT_PERMITTED, "is open for reading only");
    }
    return editor;
  }
}
