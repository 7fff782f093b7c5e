/** Boot caches: what booting reads from a base image, kept whole and shared among agents. */
@NullMarked
package io.flashfleet.agent.boot;

import org.jspecify.annotations.NullMarked;
