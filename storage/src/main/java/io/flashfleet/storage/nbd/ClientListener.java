package io.flashfleet.storage.nbd;

import io.flashfleet.Internal;
import java.io.IOException;

/** An exported device that wants to know when clients come and go. */
@Internal
public interface ClientListener {
  /**
   * Is called before a client learns the export's size. The client is refused with the message of
   * any failure.
   */
  void prepareForClient() throws IOException;

  /**
   * Is called when a client has joined, before its first request, and when one has left of its own
   * accord. One that the server disconnects may come back, and is not reported.
   */
  void clientsChanged();
}
