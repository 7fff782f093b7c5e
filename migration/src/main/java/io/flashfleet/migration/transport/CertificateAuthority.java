package io.flashfleet.migration.transport;

import java.io.IOException;
import java.math.BigInteger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.PrivateKey;
import java.security.SecureRandom;
import java.security.cert.X509Certificate;
import java.security.spec.ECGenParameterSpec;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Collection;
import java.util.Date;
import java.util.List;
import java.util.Objects;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x500.X500NameBuilder;
import org.bouncycastle.asn1.x500.style.BCStyle;
import org.bouncycastle.asn1.x509.BasicConstraints;
import org.bouncycastle.asn1.x509.ExtendedKeyUsage;
import org.bouncycastle.asn1.x509.Extension;
import org.bouncycastle.asn1.x509.GeneralName;
import org.bouncycastle.asn1.x509.GeneralNames;
import org.bouncycastle.asn1.x509.KeyPurposeId;
import org.bouncycastle.asn1.x509.KeyUsage;
import org.bouncycastle.cert.X509v3CertificateBuilder;
import org.bouncycastle.cert.jcajce.JcaX509ExtensionUtils;
import org.bouncycastle.cert.jcajce.JcaX509v3CertificateBuilder;
import org.bouncycastle.operator.OperatorCreationException;
import org.bouncycastle.operator.jcajce.JcaContentSignerBuilder;
import org.bouncycastle.util.IPAddress;

/** A fleet's certificate authority. Its directory should be kept off the hypervisors. */
public final class CertificateAuthority {
  private static final String KEY_FILE = "ca-key.pem";
  private static final Pattern NAME = Pattern.compile("[A-Za-z0-9][A-Za-z0-9._@-]{0,63}");
  private static final Pattern HOST = Pattern.compile("(\\*\\.)?[A-Za-z0-9][A-Za-z0-9.-]{0,252}");

  /** Certificates start this long ago, for hosts whose clocks are behind. */
  private static final Duration CLOCK_SKEW = Duration.ofHours(1);

  private final Path directory;
  private final InstantSource clock;

  /** What a certificate says. A server needs one that names its hosts; a client does not. */
  public record Summary(Caller holder, List<String> hosts, String issuer, Instant expires) {}

  public CertificateAuthority(Path directory, InstantSource clock) {
    this.directory = directory;
    this.clock = clock;
  }

  /** Makes the authority's key and certificate, and the fleet's ZooKeeper passwords. */
  public void create(Duration validity) throws IOException {
    for (String file : List.of(KEY_FILE, Security.AUTHORITIES_FILE, Security.ZOOKEEPER_FILE)) {
      if (Files.exists(directory.resolve(file))) {
        throw new IOException(
            directory.resolve(file) + " exists, and a fleet may rely on it; use another directory");
      }
    }
    try {
      KeyPair keys = newKeys();
      String label = "Flashfleet authority " + PrivateFiles.newPassword().substring(0, 8);
      X500Name name = new X500NameBuilder().addRDN(BCStyle.CN, label).build();
      X509v3CertificateBuilder draft =
          draft(name, name, keys, validity)
              .addExtension(Extension.basicConstraints, true, new BasicConstraints(0))
              .addExtension(Extension.keyUsage, true, new KeyUsage(KeyUsage.keyCertSign));
      String certificate = sign(draft, keys.getPrivate());
      createPrivately(directory);
      PrivateFiles.write(directory.resolve(KEY_FILE), encode(keys) + certificate);
      PrivateFiles.write(directory.resolve(Security.AUTHORITIES_FILE), certificate);
      PrivateFiles.write(
          directory.resolve(Security.ZOOKEEPER_FILE),
          "agent:" + PrivateFiles.newPassword() + "\nadmin:" + PrivateFiles.newPassword() + "\n");
    } catch (GeneralSecurityException | OperatorCreationException e) {
      throw new IOException("cannot make an authority: " + e.getMessage(), e);
    }
  }

  /** Fills a TLS directory for one holder, replacing what a running daemon may be reading. */
  public void issue(Caller holder, List<String> hosts, Duration validity, Path target)
      throws IOException {
    check(holder, hosts);
    if (Files.exists(target.resolve(KEY_FILE))) {
      throw new IOException(target + " holds an authority's key; issue into another directory");
    }
    String own = Pem.read(directory.resolve(KEY_FILE));
    String authorities = Pem.read(directory.resolve(Security.AUTHORITIES_FILE));
    String passwords = passwordsFor(holder.role());
    String identity;
    try {
      X509Certificate issuer = Pem.certificates(own).getFirst();
      issuer.checkValidity(Date.from(clock.instant()));
      KeyPair keys = newKeys();
      identity =
          encode(keys)
              + sign(draftFor(holder, hosts, issuer, keys, validity), Pem.key(own, issuer));
    } catch (GeneralSecurityException | OperatorCreationException e) {
      throw new IOException(
          "cannot sign with %s: %s".formatted(directory.resolve(KEY_FILE), e.getMessage()), e);
    }
    createPrivately(target);
    PrivateFiles.write(target.resolve(Security.AUTHORITIES_FILE), authorities);
    if (passwords.isEmpty()) {
      Files.deleteIfExists(target.resolve(Security.ZOOKEEPER_FILE));
    } else {
      PrivateFiles.write(target.resolve(Security.ZOOKEEPER_FILE), passwords);
    }
    PrivateFiles.write(target.resolve(Security.IDENTITY_FILE), identity);
  }

  /** Reads the certificate in a TLS directory, valid or not. */
  public static Summary describe(Path tlsDirectory) throws IOException {
    Path file = tlsDirectory.resolve(Security.IDENTITY_FILE);
    try {
      X509Certificate certificate = Pem.certificates(Pem.read(file)).getFirst();
      Collection<List<?>> names =
          Objects.requireNonNullElse(certificate.getSubjectAlternativeNames(), List.of());
      return new Summary(
          Caller.of(certificate),
          names.stream().map(name -> String.valueOf(name.get(1))).toList(),
          certificate.getIssuerX500Principal().getName(),
          certificate.getNotAfter().toInstant());
    } catch (GeneralSecurityException e) {
      throw new IOException(file + " cannot be used: " + e.getMessage(), e);
    }
  }

  private static void check(Caller holder, List<String> hosts) {
    if (!NAME.matcher(holder.name()).matches()) {
      throw new IllegalArgumentException(
          "a name has up to 64 letters, digits and ._@- and begins with a letter or digit");
    }
    if (holder.role() == Role.AGENT && hosts.isEmpty()) {
      throw new IllegalArgumentException("an agent needs --host: the name or IP that peers dial");
    }
    if (holder.role() == Role.READ_ONLY && !hosts.isEmpty()) {
      throw new IllegalArgumentException("a read-only certificate cannot serve; leave out --host");
    }
    for (String host : hosts) {
      if (!IPAddress.isValid(host) && !HOST.matcher(host).matches()) {
        throw new IllegalArgumentException(
            "'" + host + "' is not a host name or IP address; write it without a port");
      }
    }
  }

  private String passwordsFor(Role role) throws IOException {
    return Pem.read(directory.resolve(Security.ZOOKEEPER_FILE))
        .lines()
        .filter(line -> role == Role.ADMIN || (role == Role.AGENT && line.startsWith("agent:")))
        .map(line -> line + "\n")
        .collect(Collectors.joining());
  }

  private X509v3CertificateBuilder draftFor(
      Caller holder, List<String> hosts, X509Certificate issuer, KeyPair keys, Duration validity)
      throws IOException, GeneralSecurityException {
    X500Name subject =
        new X500NameBuilder()
            .addRDN(BCStyle.OU, holder.role().word())
            .addRDN(BCStyle.CN, holder.name())
            .build();
    KeyPurposeId[] purposes =
        hosts.isEmpty()
            ? new KeyPurposeId[] {KeyPurposeId.id_kp_clientAuth}
            : new KeyPurposeId[] {KeyPurposeId.id_kp_clientAuth, KeyPurposeId.id_kp_serverAuth};
    X500Name issuerName = X500Name.getInstance(issuer.getSubjectX500Principal().getEncoded());
    X509v3CertificateBuilder draft =
        draft(issuerName, subject, keys, validity)
            .addExtension(Extension.basicConstraints, true, new BasicConstraints(false))
            .addExtension(Extension.keyUsage, true, new KeyUsage(KeyUsage.digitalSignature))
            .addExtension(Extension.extendedKeyUsage, false, new ExtendedKeyUsage(purposes))
            .addExtension(
                Extension.authorityKeyIdentifier,
                false,
                new JcaX509ExtensionUtils().createAuthorityKeyIdentifier(issuer.getPublicKey()));
    if (!hosts.isEmpty()) {
      GeneralName[] names =
          hosts.stream().map(CertificateAuthority::generalName).toArray(GeneralName[]::new);
      draft.addExtension(Extension.subjectAlternativeName, false, new GeneralNames(names));
    }
    return draft;
  }

  private static GeneralName generalName(String host) {
    return new GeneralName(
        IPAddress.isValid(host) ? GeneralName.iPAddress : GeneralName.dNSName, host);
  }

  private X509v3CertificateBuilder draft(
      X500Name issuer, X500Name subject, KeyPair keys, Duration validity)
      throws IOException, GeneralSecurityException {
    if (!validity.isPositive()) {
      throw new IllegalArgumentException("--valid must be above 0");
    }
    return new JcaX509v3CertificateBuilder(
            issuer,
            new BigInteger(127, new SecureRandom()).setBit(126),
            Date.from(clock.instant().minus(CLOCK_SKEW)),
            Date.from(clock.instant().plus(validity)),
            subject,
            keys.getPublic())
        .addExtension(
            Extension.subjectKeyIdentifier,
            false,
            new JcaX509ExtensionUtils().createSubjectKeyIdentifier(keys.getPublic()));
  }

  private static String sign(X509v3CertificateBuilder draft, PrivateKey key)
      throws IOException, OperatorCreationException {
    var signer = new JcaContentSignerBuilder("SHA256withECDSA").build(key);
    return Pem.encode("CERTIFICATE", draft.build(signer).getEncoded());
  }

  private static KeyPair newKeys() throws GeneralSecurityException {
    KeyPairGenerator generator = KeyPairGenerator.getInstance("EC");
    generator.initialize(new ECGenParameterSpec("secp256r1"));
    return generator.generateKeyPair();
  }

  private static String encode(KeyPair keys) {
    return Pem.encode("PRIVATE KEY", keys.getPrivate().getEncoded());
  }

  private static void createPrivately(Path directory) throws IOException {
    if (!Files.isDirectory(directory)) {
      Files.createDirectories(directory);
      Files.setPosixFilePermissions(directory, PosixFilePermissions.fromString("rwx------"));
    }
  }
}
