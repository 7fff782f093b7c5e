package io.flashfleet.cache.policy;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.policy.Shares.Bid;
import java.util.Arrays;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;

class SharesTest {
  private static final long ANY = Long.MAX_VALUE;

  @Test
  void scarceFlashGoesByDemandAndWeightButNeverPastDemand() {
    assertThat(divide(Spare.SHARED, bid(3000), bid(1000), bid(0))).containsExactly(750, 250, 0);
    assertThat(divide(Spare.SHARED, new Bid(900, 0, ANY, 300), bid(900))).containsExactly(750, 250);
    assertThat(divide(Spare.SHARED, new Bid(200, 0, ANY, 9000), bid(2000)))
        .containsExactly(200, 800);
  }

  @Test
  void spareFlashIsSharedInProportionOrLeftIdle() {
    assertThat(divide(Spare.SHARED, bid(275), bid(75))).containsExactly(750, 250);
    assertThat(divide(Spare.SHARED, bid(0), bid(0))).containsExactly(500, 500);
    assertThat(divide(Spare.IDLE, bid(275), bid(75))).containsExactly(275, 75);
  }

  @Test
  void minimumsComeFirstAndShrinkTogetherIfTheyDoNotFit() {
    assertThat(divide(Spare.SHARED, new Bid(0, 400, ANY, 100), bid(5000)))
        .containsExactly(400, 600);
    assertThat(divide(Spare.SHARED, new Bid(0, 900, ANY, 100), new Bid(0, 300, ANY, 100), bid(9)))
        .containsExactly(750, 250, 0);
  }

  @Test
  void anyBidsGetSharesWithinTheirBoundsThatFillFlash() {
    SplittableRandom random = new SplittableRandom(1);
    for (int round = 0; round < 2000; round++) {
      Bid[] bids = new Bid[random.nextInt(1, 6)];
      Arrays.setAll(
          bids,
          _ ->
              new Bid(
                  random.nextInt(3) * random.nextInt(400),
                  random.nextInt(2) * random.nextInt(200),
                  random.nextInt(200, 1500),
                  random.nextInt(1, 10_000)));
      long[] shares = divide(Spare.SHARED, bids);
      for (int i = 0; i < bids.length; i++) {
        assertThat(shares[i]).isBetween(bids[i].minimum(), bids[i].maximum());
      }
      long possible = Math.min(1000, Arrays.stream(bids).mapToLong(Bid::maximum).sum());
      assertThat(Arrays.stream(shares).sum()).isBetween(possible - bids.length, possible);
    }
  }

  private static Bid bid(double demand) {
    return new Bid(demand, 0, ANY, 100);
  }

  private static long[] divide(Spare spare, Bid... bids) {
    return Shares.divide(1000, bids, spare);
  }
}
