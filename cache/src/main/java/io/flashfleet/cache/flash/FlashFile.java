package io.flashfleet.cache.flash;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.FileDevice;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.random.RandomGenerator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Opens the store in a file or on a block device, and formats only what is surely blank. */
public final class FlashFile {
  private static final Logger LOG = LoggerFactory.getLogger(FlashFile.class);
  private static final RandomGenerator RANDOM = new SecureRandom();
  private static final Layout ANY_LAYOUT = new Layout(Layout.MIN_BYTES);

  private final Path path;
  private final FileDevice buffered;
  private final Flash flash;
  private final Superblocks superblocks;

  private FlashFile(Path path, FileDevice buffered) {
    this.path = path;
    this.buffered = buffered;
    flash = new Flash(buffered, buffered);
    superblocks = new Superblocks(flash, ANY_LAYOUT);
  }

  /** A store of another size is emptied and resized, unless it holds dirty data. */
  public static FlashStore open(Path path, long size, boolean direct, String note, Runnable wake)
      throws IOException {
    if (size < Layout.MIN_BYTES || size > Layout.MAX_BYTES) {
      throw new StorageException(
          Kind.INVALID, "the flash size must be from 16 MiB to 4 TiB, not " + size + " bytes");
    }
    if (!Files.exists(path)) {
      FileDevice.create(path, size, false).close();
    }
    long wholeSize = size - size % LogPage.BYTES;
    return open(path, direct, file -> file.prepare(wholeSize).withNote(note), wake);
  }

  public static FlashStore openExisting(Path path, Runnable wake) throws IOException {
    return open(path, false, FlashFile::existing, wake);
  }

  private interface Inspection {
    Superblock of(FlashFile file) throws IOException;
  }

  private static FlashStore open(Path path, boolean direct, Inspection inspection, Runnable wake)
      throws IOException {
    FileDevice buffered = FileDevice.open(path, true, false);
    FileDevice slots = buffered;
    try {
      buffered.lockExclusively();
      Superblock superblock = inspection.of(new FlashFile(path, buffered));
      slots = direct ? FileDevice.open(path, true, true) : buffered;
      Flash flash = new Flash(buffered, slots);
      Superblocks superblocks = new Superblocks(flash, ANY_LAYOUT);
      superblocks.read();
      return new FlashStore(flash, superblocks, superblock, wake, RANDOM);
    } catch (IOException e) {
      slots.close();
      buffered.close();
      throw new StorageException(
          StorageException.kindOf(e), "cannot use " + path + " as flash: " + e.getMessage(), e);
    }
  }

  private Superblock existing() throws IOException {
    Superblock superblock = superblocks.read();
    if (superblock == null) {
      throw new StorageException(Kind.INVALID, "it holds no Flashfleet cache");
    }
    checkWhole(superblock);
    return superblock;
  }

  private Superblock prepare(long size) throws IOException {
    Superblock superblock = superblocks.read();
    if (superblock == null) {
      ForeignData.refuse(flash);
      lengthen(size);
      return Superblock.blank(size, RANDOM);
    }
    checkWhole(superblock);
    if (superblock.sizeBytes() == size) {
      return superblock;
    }
    refuseDirty(superblock);
    LOG.info("The size of {} has changed, so it starts empty", path);
    lengthen(size);
    Superblock resized = superblock.resized(size, RANDOM.nextLong());
    superblocks.write(resized);
    if (buffered.size() > size && !buffered.isBlockDevice()) {
      buffered.resize(size);
    }
    return resized;
  }

  private void checkWhole(Superblock superblock) throws StorageException {
    if (buffered.size() < superblock.sizeBytes()) {
      throw Superblocks.damaged(
          "it was formatted with %d bytes and now has %d"
              .formatted(superblock.sizeBytes(), buffered.size()));
    }
  }

  private void refuseDirty(Superblock superblock) throws IOException {
    Index index = new Index(new Layout(superblock.sizeBytes()), 0);
    new IndexRecovery(flash, index).run(superblock);
    if (index.dirtyBlocks > 0) {
      throw new StorageException(
          Kind.IN_USE,
          "it holds dirty data, so its size cannot change. Start with --flash-size "
              + superblock.sizeBytes()
              + " and drain every disk, or run `flashfleet recover`");
    }
  }

  private void lengthen(long size) throws IOException {
    if (buffered.size() < size && buffered.isBlockDevice()) {
      throw new StorageException(
          Kind.INVALID, "it has only " + buffered.size() + " bytes; lower --flash-size");
    }
    if (buffered.size() < size) {
      buffered.resize(size);
    }
  }
}
