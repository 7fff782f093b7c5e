package io.flashfleet.storage.nbd;

import io.flashfleet.Internal;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageRoots;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageKind;
import io.flashfleet.storage.file.PathKind;
import java.io.IOException;
import java.net.UnixDomainSocketAddress;

/** Images that are named by an NBD URI. */
@Internal
public final class NbdKind implements StorageKind {
  @Override
  public boolean recognises(String name) {
    return NbdUri.isUri(name);
  }

  @Override
  public ImageBackend find(String name, ImageRoots roots) throws IOException {
    return new NbdBackend(NbdUri.parse(name));
  }

  /** An image must not be able to send the agent to a server of its own choosing. */
  @Override
  public ImageBackend findBacking(String name, ImageRoots roots) throws IOException {
    NbdUri uri = NbdUri.parse(ImageRoots.printable(name));
    if (!(uri.address() instanceof UnixDomainSocketAddress socket)) {
      throw new StorageException(
          StorageException.Kind.NOT_PERMITTED,
          uri + " is outside the image roots; serve it on a unix socket under an --image-root");
    }
    PathKind.confine(socket.getPath(), roots);
    return new NbdBackend(uri);
  }
}
