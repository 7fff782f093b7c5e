package io.flashfleet;

import java.lang.annotation.Documented;

/**
 * Marks a type, a member or a whole package that is public only so that another of Flashfleet's
 * packages can reach it. Any release may change or remove it.
 */
@Documented
public @interface Internal {}
