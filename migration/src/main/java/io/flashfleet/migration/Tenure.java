package io.flashfleet.migration;

import com.fasterxml.jackson.annotation.JsonSubTypes;
import com.fasterxml.jackson.annotation.JsonSubTypes.Type;
import com.fasterxml.jackson.annotation.JsonTypeInfo;
import org.jspecify.annotations.Nullable;

/**
 * One host's standing with one disk. Each change is durable before it takes effect.
 *
 * <pre>
 * from                 to           when
 * none, Away, Detached Owning       attach
 * none, Away, Detached Expecting    the owner has made an offer
 * Owning, Offering     Offering     a destination asks for an offer; the source's VM stops
 * Offering             Owning       the offer is withdrawn
 * Offering             Away         the destination asks for the grant: the point of no return
 * Expecting            Withdrawing  the move is cancelled here
 * Expecting, Withdr.   Owning       the grant has arrived; the epoch is one higher
 * Expecting, Withdr.   Away, none   the source says that the offer is gone
 * any                  Detached     detach
 * </pre>
 *
 * <p>There are never two owners, because a source is Away before its grant leaves it, grants an
 * epoch to one move only, and a destination owns nothing without a grant. There is always one to
 * come, because a destination gives a move up only on the source's word, and a source repeats a
 * grant for as long as it is asked. The price is that a host which dies between the two keeps the
 * disk from being written until it returns.
 */
@JsonTypeInfo(use = JsonTypeInfo.Id.NAME, property = "state")
@JsonSubTypes({
  @Type(value = Tenure.Owning.class, name = "owning"),
  @Type(value = Tenure.Offering.class, name = "offering"),
  @Type(value = Tenure.Expecting.class, name = "expecting"),
  @Type(value = Tenure.Withdrawing.class, name = "withdrawing"),
  @Type(value = Tenure.Away.class, name = "away"),
  @Type(value = Tenure.Detached.class, name = "detached")
})
sealed interface Tenure {
  /** This host alone may write the image. */
  sealed interface Owner extends Tenure {
    /** Whether the VM has stopped, so that dirty data should go to the image. */
    boolean released();
  }

  /** Another host has offered the disk, and may already have granted it. */
  sealed interface Awaiting extends Tenure {
    Move move();
  }

  record Owning(boolean released) implements Owner {}

  record Offering(Move move, boolean released) implements Owner {}

  record Expecting(Move move) implements Awaiting {}

  record Withdrawing(Move move) implements Awaiting {}

  /** Kept so that whoever asks here is sent on, even if ZooKeeper has not heard of the move. */
  record Away(Agent owner) implements Tenure {}

  /** Kept until the flash, the claim and ZooKeeper have all forgotten the disk. */
  record Detached() implements Tenure {}

  static boolean allows(@Nullable Tenure from, Tenure to) {
    return switch (to) {
      case Owning _, Detached _ -> true;
      case Offering _ -> from instanceof Owner;
      case Expecting _ -> !(from instanceof Owner || from instanceof Withdrawing);
      case Withdrawing _ -> from instanceof Awaiting;
      case Away _ -> from instanceof Offering || from instanceof Awaiting || from instanceof Away;
    };
  }
}
