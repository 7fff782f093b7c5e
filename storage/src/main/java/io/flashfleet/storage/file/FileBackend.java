package io.flashfleet.storage.file;

import io.flashfleet.Internal;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageIdentity;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;

/**
 * An image in a regular file. It is known by its inode number and its time of birth, which tells it
 * from a later file that got the same number. The device number is left out, since it differs
 * between the hosts that mount one file system.
 */
@Internal
public final class FileBackend extends PathBackend {
  FileBackend(Path given, Path real) {
    super(given, real);
  }

  /** The path of the hidden file {@code .NAME.SUFFIX} beside an image, which need not exist. */
  public static Path noteBeside(Path real, String suffix) {
    return real.resolveSibling("." + real.getFileName() + "." + suffix);
  }

  @Override
  public boolean growsOnWrite() {
    return true;
  }

  @Override
  public Fingerprint examine() throws IOException {
    FileStatus status = FileStatus.of(real);
    String inode = Long.toUnsignedString(status.inode());
    Map<String, String> facts =
        status.bornNs() == 0
            ? Map.of("inode", inode)
            : Map.of("inode", inode, "born", Long.toString(status.bornNs()));
    // Most NFS clients get no birth time, so on NFS the key is the server's file handle.
    String key =
        RemoteFiles.nfsHandleOf(real)
            .map(handle -> "nfs " + handle)
            .orElse("file %s %s".formatted(inode, facts.getOrDefault("born", location())));
    return new Fingerprint(
        given.toString(),
        location(),
        new ImageIdentity("file", facts, key, RemoteFiles.mayInventInodes(real)),
        status.version(),
        false);
  }

  @Override
  public Path noteFile(String suffix) {
    return noteBeside(real, suffix);
  }
}
