package io.flashfleet.cache.datapath;

/** Why a range is being read, which decides whether its misses are cached. */
enum ReadPurpose {
  /** An ordinary read: the policy decides. */
  POLICY,
  /** A read in pass-through mode. */
  NEVER,
  /** The client has asked for the range to be cached. */
  PREFETCH,
  /** The image reads its base to fill the rest of a cluster that the guest partly wrote. */
  FILL;

  boolean isGuestRead() {
    return this != PREFETCH && this != FILL;
  }
}
