package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Image;
import java.lang.reflect.Method;
import java.util.Arrays;
import org.junit.jupiter.api.Test;

class BorrowedImageTest {
  /** A default that is inherited by mistake would hide the real image from the cache. */
  @Test
  void passesOnEveryMethodOfAnImage() {
    assertThat(Arrays.stream(BorrowedImage.class.getMethods()))
        .filteredOn(method -> method.getDeclaringClass().isAssignableFrom(Image.class))
        .filteredOn(Method::isDefault)
        .extracting(Method::getName)
        .containsOnly("tryServe", "isReadOnly");
  }
}
