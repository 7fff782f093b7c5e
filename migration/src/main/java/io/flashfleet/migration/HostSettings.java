package io.flashfleet.migration;

import java.nio.file.Path;

/**
 * How a host presents itself, and how it moves disks. Rates are in bytes a second; 0 is no limit.
 *
 * @param peerAddress where other agents reach this one, or "" if they cannot
 * @param strategy the strategy of a move to this host that names none
 * @param migrationRate the limit of a move to this host that names none
 * @param hostRate the limit on all moves together, in and out
 */
public record HostSettings(
    String name,
    String peerAddress,
    Path stateDirectory,
    Strategy strategy,
    long migrationRate,
    long hostRate) {}
