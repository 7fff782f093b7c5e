package io.flashfleet.storage.qcow2;

import io.flashfleet.Internal;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.FormatDriver;
import io.flashfleet.storage.FormatDriver.TableSettings;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;

/** Lets {@code Images} open and make qcow2 images. */
@Internal
public final class Qcow2Driver implements FormatDriver {
  @Override
  public ImageFormat format() {
    return ImageFormat.QCOW2;
  }

  @Override
  public Summary peek(BlockDevice container, String location) throws IOException {
    Header header = Header.read(new HostFile(container, location, false));
    return new Summary(header.diskBytes(), header.backingFile());
  }

  @Override
  public Image open(
      Image container,
      boolean writable,
      boolean growsOnWrite,
      TableSettings tables,
      BackingOpener opener)
      throws IOException {
    TableStats stats = new TableStats(tables.counters());
    return Qcow2Image.open(
        container,
        new Qcow2Options(writable, growsOnWrite, tables.memoryBytes(), stats),
        opener::open);
  }

  @Override
  public void writeOverlay(Image container, long sizeBytes, String base, ImageFormat baseFormat)
      throws IOException {
    Overlay.format(container, sizeBytes, new BackingFile(base, baseFormat.word()));
  }
}
