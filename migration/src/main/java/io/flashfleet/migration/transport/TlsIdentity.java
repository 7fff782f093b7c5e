package io.flashfleet.migration.transport;

import io.grpc.ChannelCredentials;
import io.grpc.ServerCredentials;
import io.grpc.TlsChannelCredentials;
import io.grpc.TlsServerCredentials;
import io.grpc.util.AdvancedTlsX509KeyManager;
import io.grpc.util.AdvancedTlsX509TrustManager;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import javax.net.ssl.TrustManagerFactory;
import javax.net.ssl.X509TrustManager;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The certificates of a TLS directory, reloaded when its files change. The key and its certificate
 * share one file, so one rename replaces both. If the new files are unusable, the old ones stay.
 */
final class TlsIdentity implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(TlsIdentity.class);

  /** The certificates as last loaded, and the peers that have been verified against them. */
  private record Loaded(
      Caller self, X509TrustManager trust, Map<X509Certificate, Caller> verified) {}

  private final Path directory;
  private final AdvancedTlsX509KeyManager keys = new AdvancedTlsX509KeyManager();
  private final AdvancedTlsX509TrustManager authorities;
  private final ScheduledExecutorService watcher;
  private volatile Loaded loaded;
  private List<String> lastRead;

  TlsIdentity(Path directory) throws IOException {
    this.directory = directory;
    try {
      authorities = AdvancedTlsX509TrustManager.newBuilder().build();
    } catch (CertificateException e) {
      throw new IOException("TLS is not available: " + e.getMessage(), e);
    }
    lastRead = readFiles();
    loaded = install(lastRead.get(0), lastRead.get(1));
    watcher =
        Executors.newSingleThreadScheduledExecutor(
            Thread.ofPlatform().name("tls-reload").daemon().factory());
    watcher.scheduleWithFixedDelay(this::reload, 1, 1, TimeUnit.SECONDS);
  }

  Path directory() {
    return directory;
  }

  Caller self() {
    return loaded.self();
  }

  ServerCredentials serverCredentials() {
    return TlsServerCredentials.newBuilder()
        .keyManager(keys)
        .trustManager(authorities)
        .clientAuth(TlsServerCredentials.ClientAuth.REQUIRE)
        .build();
  }

  ChannelCredentials channelCredentials() {
    return TlsChannelCredentials.newBuilder().keyManager(keys).trustManager(authorities).build();
  }

  /**
   * Checks a peer against today's date and authorities. The handshake did so once, but connections
   * outlive certificates.
   */
  Caller identify(X509Certificate[] chain) throws CertificateException {
    Loaded now = loaded;
    chain[0].checkValidity();
    Caller caller = now.verified().get(chain[0]);
    if (caller == null) {
      now.trust().checkClientTrusted(chain, chain[0].getPublicKey().getAlgorithm());
      caller = Caller.of(chain[0]);
      now.verified().put(chain[0], caller);
    }
    return caller;
  }

  private List<String> readFiles() throws IOException {
    return List.of(
        Pem.read(directory.resolve(Security.AUTHORITIES_FILE)),
        Pem.read(directory.resolve(Security.IDENTITY_FILE)));
  }

  private void reload() {
    List<String> read = List.of();
    try {
      read = readFiles();
      if (!read.equals(lastRead)) {
        loaded = install(read.get(0), read.get(1));
        LOG.info("Reloaded the certificates in {}", directory);
      }
    } catch (IOException | RuntimeException e) {
      if (!read.equals(lastRead)) {
        LOG.warn("Keeping the certificates in use: {}", e.getMessage());
      }
    }
    lastRead = read;
  }

  private Loaded install(String authoritiesText, String identityText) throws IOException {
    String file = Security.AUTHORITIES_FILE;
    try {
      List<X509Certificate> roots = Pem.certificates(authoritiesText);
      X509TrustManager trust = trusting(roots);
      file = Security.IDENTITY_FILE;
      X509Certificate[] chain = Pem.certificates(identityText).toArray(X509Certificate[]::new);
      PrivateKey key = Pem.key(identityText, chain[0]);
      Caller self = Caller.of(chain[0]);
      requireTrusted(trust, chain);
      authorities.updateTrustCredentials(roots.toArray(X509Certificate[]::new));
      keys.updateIdentityCredentials(chain, key);
      return new Loaded(self, trust, new ConcurrentHashMap<>());
    } catch (GeneralSecurityException e) {
      throw new IOException(
          "%s cannot be used: %s. Replace it with one from `flashfleet certs issue`."
              .formatted(directory.resolve(file), e.getMessage()),
          e);
    }
  }

  private static void requireTrusted(X509TrustManager trust, X509Certificate[] chain)
      throws CertificateException {
    Instant from = chain[0].getNotBefore().toInstant();
    Instant until = chain[0].getNotAfter().toInstant();
    if (Instant.now().isBefore(from) || Instant.now().isAfter(until)) {
      throw new CertificateException("it is valid only from " + from + " until " + until);
    }
    try {
      trust.checkClientTrusted(chain, chain[0].getPublicKey().getAlgorithm());
    } catch (CertificateException e) {
      throw new CertificateException(
          "it is not a client certificate of an authority in " + Security.AUTHORITIES_FILE, e);
    }
  }

  private static X509TrustManager trusting(List<X509Certificate> roots)
      throws GeneralSecurityException, IOException {
    KeyStore store = KeyStore.getInstance(KeyStore.getDefaultType());
    store.load(null, null);
    for (X509Certificate root : roots) {
      store.setCertificateEntry("authority-" + store.size(), root);
    }
    var factory = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    factory.init(store);
    return (X509TrustManager) factory.getTrustManagers()[0];
  }

  @Override
  public void close() {
    watcher.shutdown();
  }
}
