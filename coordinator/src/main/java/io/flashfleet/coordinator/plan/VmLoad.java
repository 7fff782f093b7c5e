package io.flashfleet.coordinator.plan;

import org.jspecify.annotations.Nullable;

/**
 * A VM as the planner sees it. Its disks move together, so their demands are summed.
 *
 * @param held why it must stay where it is, if it must
 */
public record VmLoad(String name, long demandBytes, long memoryBytes, @Nullable String held) {}
