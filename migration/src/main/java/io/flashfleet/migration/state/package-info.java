/** Small durable files: the state directory, and the claims beside images. */
@NullMarked
package io.flashfleet.migration.state;

import org.jspecify.annotations.NullMarked;
