package io.flashfleet.cache.work;

import java.io.IOException;
import java.util.function.BooleanSupplier;

/**
 * Background work that comes in bounded pieces.
 *
 * @param isDue is asked often, and must not wait for I/O
 */
public record Chore(String name, BooleanSupplier isDue, Piece piece) {
  /** One piece of the work. */
  public interface Piece {
    void run() throws IOException;
  }
}
