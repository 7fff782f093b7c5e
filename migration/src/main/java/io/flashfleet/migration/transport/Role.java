package io.flashfleet.migration.transport;

import io.flashfleet.v1.Access;

/** What the holder of a certificate may do. The OU field of the certificate's subject names it. */
public enum Role {
  /** Sees state and statistics. */
  READ_ONLY,
  /** Also exchanges disks with other agents, and reports to coordinators. */
  AGENT,
  /** Does everything. Operators and coordinators hold it. */
  ADMIN;

  boolean allows(Access access) {
    return switch (access) {
      case ACCESS_READ -> true;
      case ACCESS_AGENT -> this != READ_ONLY;
      case ACCESS_ADMIN -> this == ADMIN;
      case ACCESS_UNSPECIFIED, UNRECOGNIZED -> false;
    };
  }

  /** The role as certificates and commands spell it. */
  public String word() {
    return Words.of(this);
  }
}
