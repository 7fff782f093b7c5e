/**
 * A host's flash cache, and the disks that it serves. These types sit on top: they use {@code
 * datapath}, which uses {@code flash}, then {@code policy}, then {@code index}, and none of those
 * refers back.
 */
@NullMarked
package io.flashfleet.cache;

import org.jspecify.annotations.NullMarked;
