package io.flashfleet.migration.state;

import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.file.RemoteFiles;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/** A small hidden file beside an image, which holds one record. */
public record ImageNote(Path file) {
  private static final int MAX_BYTES = 16 * 1024;

  /**
   * Returns {@code .NAME.SUFFIX}, or null if the image is not a regular file. Fails if storage will
   * not say, since that must never pass for an image without a note.
   */
  public static @Nullable ImageNote beside(String image, String suffix) throws IOException {
    try {
      Path file = ImageBackend.at(image).noteFile(suffix);
      return file == null ? null : new ImageNote(file);
    } catch (StorageException e) {
      if (e.kind() == StorageException.Kind.NOT_FOUND) {
        return null;
      }
      // Not a StorageException, which callers take for a bad note and advise to delete.
      throw new IOException("cannot reach " + image + ": " + e.getMessage(), e);
    }
  }

  /** Returns null if there is no such note. */
  public <T> @Nullable T read(Class<T> type) throws IOException {
    RemoteFiles.refreshName(file);
    byte[] json;
    try (InputStream in = Files.newInputStream(file, LinkOption.NOFOLLOW_LINKS)) {
      json = in.readNBytes(MAX_BYTES);
    } catch (NoSuchFileException e) {
      return null;
    } catch (IOException e) {
      throw DirectoryFiles.failure("read", file, e);
    }
    return VersionedJson.decode(json, type, file.toString());
  }

  /** Replaces the note, atomically and durably. */
  public void write(Record content) throws IOException {
    try {
      DirectoryFiles.replaceFile(file, VersionedJson.encode(content));
    } catch (IOException e) {
      throw DirectoryFiles.failure("write", file, e);
    }
  }

  /** Syncs even if the note is gone, since an earlier call may have got only that far. */
  public void delete() throws IOException {
    try {
      Files.deleteIfExists(file);
      DirectoryFiles.force(file.resolveSibling("."));
    } catch (IOException e) {
      throw DirectoryFiles.failure("delete", file, e);
    }
  }
}
