package io.flashfleet.storage.nbd;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.ImageVersion;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.UnixDomainSocketAddress;
import java.net.UnknownHostException;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Map;
import java.util.OptionalLong;

/**
 * An image on an NBD server. The protocol has neither identity nor version, so the URI stands in.
 */
record NbdBackend(NbdUri uri) implements ImageBackend {
  @Override
  public String location() {
    return uri.toString();
  }

  @Override
  public Image open(Access access, boolean isContainer) throws IOException {
    return NbdClient.open(location(), access != Access.READ);
  }

  @Override
  public BlockDevice openUnlocked() throws IOException {
    return open(Access.READ, false);
  }

  @Override
  public void check(Access access) throws IOException {
    connectBriefly(access);
  }

  @Override
  public OptionalLong peekSize() throws IOException {
    return connectBriefly(Access.READ);
  }

  private OptionalLong connectBriefly(Access access) throws IOException {
    try (NbdClient client = new NbdClient(uri, access != Access.READ, Connector.Timeouts.BRIEF)) {
      return OptionalLong.of(client.size());
    } catch (StorageException e) {
      // A server that takes one client at a time is silent for as long as the present one stays.
      if (!(e.getCause() instanceof Connector.SilentServerException)) {
        throw e;
      }
      return OptionalLong.empty();
    }
  }

  @Override
  public Fingerprint examine() {
    String key = "nbd " + new NbdUri(realAddress(), uri.export());
    ImageIdentity identity = new ImageIdentity("nbd", Map.of("uri", location()), key, true);
    return new Fingerprint(location(), location(), identity, ImageVersion.UNKNOWN, false);
  }

  /** Resolves the server's address, so that different names for one server give the same key. */
  private SocketAddress realAddress() {
    try {
      return switch (uri.address()) {
        case UnixDomainSocketAddress socket ->
            UnixDomainSocketAddress.of(socket.getPath().toRealPath());
        case InetSocketAddress tcp ->
            InetSocketAddress.createUnresolved(lowestAddressOf(tcp.getHostString()), tcp.getPort());
        default -> uri.address();
      };
    } catch (IOException e) {
      return uri.address();
    }
  }

  private static String lowestAddressOf(String host) throws UnknownHostException {
    return Arrays.stream(InetAddress.getAllByName(host))
        .map(InetAddress::getHostAddress)
        .min(
            Comparator.comparing((String address) -> address.contains(":"))
                .thenComparing(Comparator.naturalOrder()))
        .orElse(host);
  }
}
