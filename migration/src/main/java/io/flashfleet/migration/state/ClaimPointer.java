package io.flashfleet.migration.state;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.LinkOption.NOFOLLOW_LINKS;

import io.flashfleet.storage.ImageBackend;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.UUID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * An extended attribute of an image file that says where its claim lies. A rename leaves the claim
 * behind but takes the attribute along, so an agent that shares no ZooKeeper with the owner can
 * still find the claim. On a file system without user attributes there is no pointer.
 *
 * @param identity the image's key, which tells it from a copy that has the attribute too
 */
record ClaimPointer(String identity, UUID diskId, String claimFile) {
  private static final Logger LOG = LoggerFactory.getLogger(ClaimPointer.class);
  private static final String ATTRIBUTE = "user:flashfleet.claim";

  /** On the claim's file: the identity of the image that it was last written for. */
  private static final String CLAIMED = "user:flashfleet.image";

  /** Writes the attribute only if it differs, since that changes the image's ctime. */
  static void write(String image, UUID diskId, ImageNote claim) {
    try {
      ClaimPointer wanted = new ClaimPointer(identityOf(image), diskId, claim.file().toString());
      Files.setAttribute(claim.file(), CLAIMED, wanted.identity.getBytes(UTF_8), NOFOLLOW_LINKS);
      if (!wanted.equals(read(image))) {
        Files.setAttribute(Path.of(image), ATTRIBUTE, VersionedJson.encode(wanted));
      }
    } catch (IOException | UnsupportedOperationException e) {
      LOG.debug("{} gets no pointer to its claim: {}", image, e.getMessage());
    }
  }

  /** Returns the claim that the attribute leads to, if that is still this image's. */
  static @Nullable Claim follow(String image) throws IOException {
    return read(image) instanceof ClaimPointer pointer
            && pointer.identity.equals(identityOf(image))
            && pointer.claimFile.endsWith("." + Claim.SUFFIX)
            && !pointer.isClaimForAnother()
            && new ImageNote(Path.of(pointer.claimFile)).read(Claim.class) instanceof Claim claim
            && claim.id().equals(pointer.diskId)
        ? claim
        : null;
  }

  /** A stopped VM's image may have been set aside, and its disk have taken a new file. */
  private boolean isClaimForAnother() {
    return attribute(claimFile, CLAIMED) instanceof byte[] key
        && !identity.equals(new String(key, UTF_8));
  }

  private static @Nullable ClaimPointer read(String image) throws IOException {
    return attribute(image, ATTRIBUTE) instanceof byte[] json
        ? VersionedJson.decode(
            json, ClaimPointer.class, "the attribute user.flashfleet.claim of " + image)
        : null;
  }

  private static byte @Nullable [] attribute(String file, String name) {
    try {
      return (byte[]) Files.getAttribute(Path.of(file), name);
    } catch (IOException | UnsupportedOperationException | IllegalArgumentException absent) {
      return null;
    }
  }

  private static String identityOf(String image) throws IOException {
    return ImageBackend.at(image).examine().identity().key();
  }
}
