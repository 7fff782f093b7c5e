package io.flashfleet.cache.policy;

/** What memory keeps of the blocks that have not yet earned their place on flash. */
public enum Staging {
  /** Their addresses, which reaches furthest back. */
  ADDRESS,
  /** The data of reads too, so that the read which admits a block needs no second fetch. */
  DATA,
  /** Addresses in one eighth of the memory, and data in the rest. */
  HYBRID
}
