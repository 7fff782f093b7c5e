package io.flashfleet.cache.policy;

import io.flashfleet.cache.demand.DemandOptions;
import java.time.Duration;

/**
 * The policy settings that hold for a whole host.
 *
 * @param stagingBytes the memory for staging, or 0 to choose it by the size of flash
 */
public record PolicyOptions(
    Allocator allocator, Spare spare, DemandOptions demand, Staging staging, long stagingBytes) {
  public static final PolicyOptions DEFAULTS =
      new PolicyOptions(Allocator.DEMAND, Spare.SHARED, DemandOptions.DEFAULTS, Staging.ADDRESS, 0);

  private static final long MIN_STAGING_BYTES = 64 << 10;
  private static final long MAX_STAGING_BYTES = 64L << 30;

  public PolicyOptions {
    if (stagingBytes != 0
        && (stagingBytes < MIN_STAGING_BYTES || stagingBytes > MAX_STAGING_BYTES)) {
      throw new IllegalArgumentException(
          "the staging size must be from 64KiB to 64GiB, or 0 to follow the size of flash");
    }
    if (spare == Spare.IDLE && allocator != Allocator.DEMAND) {
      throw new IllegalArgumentException("only the demand allocator can leave spare flash idle");
    }
  }

  public PolicyOptions withAllocator(Allocator allocator) {
    return new PolicyOptions(allocator, spare, demand, staging, stagingBytes);
  }

  public PolicyOptions withSpare(Spare spare) {
    return new PolicyOptions(allocator, spare, demand, staging, stagingBytes);
  }

  public PolicyOptions withDemand(DemandOptions demand) {
    return new PolicyOptions(allocator, spare, demand, staging, stagingBytes);
  }

  public PolicyOptions withWindow(Duration window) {
    return withDemand(demand.withWindow(window));
  }

  public PolicyOptions withStaging(Staging staging, long stagingBytes) {
    return new PolicyOptions(allocator, spare, demand, staging, stagingBytes);
  }

  /** By default a bit for each block of flash if only addresses are staged, and else four bytes. */
  long stagingBytesFor(long flashBlocks) {
    long usual =
        staging == Staging.ADDRESS ? flashBlocks / 8 : Math.min(4 * flashBlocks, 256 << 20);
    return stagingBytes > 0 ? stagingBytes : Math.max(usual, 4 << 20);
  }
}
