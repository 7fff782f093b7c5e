/**
 * The fleet's directory in ZooKeeper: which agents exist, and who owns each disk. It lives in the
 * migration module because that is the lowest one that the agent, the coordinator and the CLI all
 * share, and because this package's name has been released and must stay.
 */
@NullMarked
package io.flashfleet.migration.registry;

import org.jspecify.annotations.NullMarked;
