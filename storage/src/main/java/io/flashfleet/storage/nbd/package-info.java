/** The Network Block Device protocol: a server for guests and a client for remote images. */
@NullMarked
package io.flashfleet.storage.nbd;

import org.jspecify.annotations.NullMarked;
