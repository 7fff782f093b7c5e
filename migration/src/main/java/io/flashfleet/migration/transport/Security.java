package io.flashfleet.migration.transport;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.InsecureServerCredentials;
import io.grpc.ServerCredentials;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** How a process protects its TCP connections: with mutual TLS, or not at all. */
public final class Security implements Closeable {
  /** In a TLS directory, the authorities whose certificates are accepted. */
  public static final String AUTHORITIES_FILE = "ca.pem";

  /** In a TLS directory, the holder's private key and certificate. */
  public static final String IDENTITY_FILE = "identity.pem";

  /** In a TLS directory, the ZooKeeper passwords that the holder's role may know. */
  public static final String ZOOKEEPER_FILE = "zookeeper.secret";

  private final @Nullable TlsIdentity identity;

  private Security(@Nullable TlsIdentity identity) {
    this.identity = identity;
  }

  /** Plain TCP, on which anyone may do anything. */
  public static Security insecure() {
    return new Security(null);
  }

  /** Mutual TLS with the files in a directory, which are read again whenever they change. */
  public static Security load(Path tlsDirectory) throws IOException {
    return new Security(new TlsIdentity(tlsDirectory.toAbsolutePath()));
  }

  /** Interprets {@code --tls-dir} and {@code --insecure}, of which a daemon needs exactly one. */
  public static Security choose(@Nullable Path tlsDirectory, boolean insecure) throws IOException {
    if (tlsDirectory != null && insecure) {
      throw new IllegalArgumentException("--tls-dir and --insecure contradict; give one of them");
    }
    if (tlsDirectory == null && !insecure) {
      throw new IllegalArgumentException(
          "listening on TCP needs --tls-dir (`flashfleet certs` makes one), or --insecure to give"
              + " full control to anyone who can reach the port");
    }
    return tlsDirectory == null ? insecure() : load(tlsDirectory);
  }

  /** The TLS directory, if there is one. */
  public Optional<Path> directory() {
    return identity().map(TlsIdentity::directory);
  }

  /** Who this process is to its peers, if it has a certificate. */
  public Optional<Caller> self() {
    return identity().map(TlsIdentity::self);
  }

  Optional<TlsIdentity> identity() {
    return Optional.ofNullable(identity);
  }

  ServerCredentials serverCredentials() {
    return identity == null ? InsecureServerCredentials.create() : identity.serverCredentials();
  }

  ChannelCredentials channelCredentials() {
    return identity == null ? InsecureChannelCredentials.create() : identity.channelCredentials();
  }

  @Override
  public void close() {
    identity().ifPresent(TlsIdentity::close);
  }
}
