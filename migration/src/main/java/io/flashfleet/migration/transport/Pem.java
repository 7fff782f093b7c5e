package io.flashfleet.migration.transport;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.StringReader;
import java.nio.charset.StandardCharsets;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.PrivateKey;
import java.security.Signature;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.InvalidKeySpecException;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.bouncycastle.util.encoders.DecoderException;
import org.bouncycastle.util.io.pem.PemObject;
import org.bouncycastle.util.io.pem.PemReader;

/** Keys and certificates as text. One file may hold several of each. */
final class Pem {
  private static final int MAX_FILE_BYTES = 1 << 20;

  private Pem() {}

  static String read(Path file) throws IOException {
    try (InputStream in = Files.newInputStream(file)) {
      byte[] bytes = in.readNBytes(MAX_FILE_BYTES + 1);
      if (bytes.length > MAX_FILE_BYTES) {
        throw new IOException(file + " is over 1 MiB, too large for a PEM file");
      }
      return new String(bytes, StandardCharsets.ISO_8859_1);
    } catch (NoSuchFileException e) {
      throw new IOException(file + " is missing; `flashfleet certs` makes it", e);
    } catch (AccessDeniedException e) {
      throw new IOException(file + " may not be read by this user; check its owner and mode", e);
    }
  }

  static List<X509Certificate> certificates(String text) throws GeneralSecurityException {
    CertificateFactory factory = CertificateFactory.getInstance("X.509");
    List<X509Certificate> certificates = new ArrayList<>();
    for (byte[] der : blocks(text, "CERTIFICATE")) {
      certificates.add(
          (X509Certificate) factory.generateCertificate(new ByteArrayInputStream(der)));
    }
    return certificates;
  }

  /** Reads the private key that belongs to a certificate. */
  static PrivateKey key(String text, X509Certificate certificate) throws GeneralSecurityException {
    String algorithm = certificate.getPublicKey().getAlgorithm();
    var encoded = new PKCS8EncodedKeySpec(blocks(text, "PRIVATE KEY").getFirst());
    PrivateKey key = KeyFactory.getInstance(algorithm).generatePrivate(encoded);
    var proof =
        Signature.getInstance(
            algorithm.equals("EC") ? "SHA256withECDSA" : "SHA256with" + algorithm);
    proof.initSign(key);
    byte[] signature = proof.sign();
    proof.initVerify(certificate.getPublicKey());
    if (!proof.verify(signature)) {
      throw new InvalidKeySpecException("the private key belongs to another certificate");
    }
    return key;
  }

  static String encode(String label, byte[] der) {
    String body = Base64.getMimeEncoder(64, new byte[] {'\n'}).encodeToString(der);
    return "-----BEGIN %s-----\n%s\n-----END %s-----\n".formatted(label, body, label);
  }

  /** Returns the DER content of each block with this label, of which there must be one or more. */
  private static List<byte[]> blocks(String text, String label) throws GeneralSecurityException {
    // Bouncy Castle sees a boundary only at the start of a line, not after an indent or a BOM.
    String lines = text.replaceAll("-----(BEGIN|END) ", "\n$0");
    List<byte[]> found = new ArrayList<>();
    try (PemReader reader = new PemReader(new StringReader(lines))) {
      for (PemObject block; (block = reader.readPemObject()) != null; ) {
        if (block.getType().equals(label)) {
          found.add(block.getContent());
        }
      }
    } catch (IOException | DecoderException e) {
      throw new GeneralSecurityException("a PEM block is damaged or cut short", e);
    }
    if (found.isEmpty()) {
      throw new GeneralSecurityException("there is no BEGIN " + label + " block");
    }
    return found;
  }
}
