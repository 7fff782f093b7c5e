package io.flashfleet.migration.transport;

import io.grpc.Context;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import javax.naming.InvalidNameException;
import javax.naming.ldap.LdapName;

/** The holder of a certificate. */
public record Caller(String name, Role role) {
  static final Context.Key<Caller> KEY = Context.key("caller");

  /** Returns the caller of the RPC being served, or nothing on a unix socket or without TLS. */
  public static Optional<Caller> current() {
    return Optional.ofNullable(KEY.get());
  }

  static Caller of(X509Certificate certificate) throws CertificateException {
    String subject = certificate.getSubjectX500Principal().getName();
    List<String> names = values(subject, "CN");
    List<String> units = values(subject, "OU");
    List<Role> roles = Stream.of(Role.values()).filter(r -> units.contains(r.word())).toList();
    if (names.size() != 1 || roles.size() != 1) {
      throw new CertificateException(
          "the subject '%s' needs one CN and one OU of agent, admin or read-only"
              .formatted(subject));
    }
    return new Caller(names.getFirst(), roles.getFirst());
  }

  private static List<String> values(String subject, String type) throws CertificateException {
    try {
      return new LdapName(subject)
          .getRdns().stream()
              .filter(part -> part.getType().equalsIgnoreCase(type))
              .map(part -> part.getValue().toString())
              .toList();
    } catch (InvalidNameException e) {
      throw new CertificateException("the subject '" + subject + "' is malformed", e);
    }
  }
}
