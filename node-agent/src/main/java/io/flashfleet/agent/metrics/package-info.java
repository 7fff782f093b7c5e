/** What an agent tells Prometheus. */
@NullMarked
package io.flashfleet.agent.metrics;

import org.jspecify.annotations.NullMarked;
