/** The fleet's directory in ZooKeeper: which agents exist, and who owns each disk. */
@NullMarked
package io.flashfleet.migration.registry;

import org.jspecify.annotations.NullMarked;
