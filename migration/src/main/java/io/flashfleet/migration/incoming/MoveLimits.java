package io.flashfleet.migration.incoming;

import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.migration.transfer.RateLimit;

/**
 * The limits that all of a host's moves share.
 *
 * @param patience how long a request waits for another agent
 * @param hostRate on the bytes of all moves together, in and out
 */
public record MoveLimits(Patience patience, RateLimit hostRate) {}
