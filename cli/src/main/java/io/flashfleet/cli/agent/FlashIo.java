package io.flashfleet.cli.agent;

/** Whether flash is reached past the page cache or through it. */
enum FlashIo {
  DIRECT,
  BUFFERED
}
