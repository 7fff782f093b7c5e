package io.flashfleet.cache;

import io.flashfleet.storage.Image;
import java.io.IOException;

/** Opens the image that a disk is to go on with. */
public interface ImageOpener {
  Image open() throws IOException;
}
