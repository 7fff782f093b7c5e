package io.flashfleet.chaos.release;

import static japicmp.model.JApiCompatibilityChangeType.CLASS_NOW_ABSTRACT;
import static japicmp.model.JApiCompatibilityChangeType.METHOD_ABSTRACT_ADDED_IN_IMPLEMENTED_INTERFACE;
import static japicmp.model.JApiCompatibilityChangeType.METHOD_ABSTRACT_ADDED_TO_CLASS;
import static japicmp.model.JApiCompatibilityChangeType.METHOD_ADDED_TO_INTERFACE;
import static japicmp.model.JApiCompatibilityChangeType.METHOD_NOW_ABSTRACT;

import io.flashfleet.Internal;
import japicmp.cmp.JApiCmpArchive;
import japicmp.cmp.JarArchiveComparator;
import japicmp.cmp.JarArchiveComparatorOptions;
import japicmp.filter.AnnotationBehaviorFilter;
import japicmp.filter.AnnotationFieldFilter;
import japicmp.model.AccessModifier;
import japicmp.model.JApiClass;
import japicmp.model.JApiCompatibility;
import japicmp.model.JApiCompatibilityChangeType;
import japicmp.model.JApiHasAccessModifier;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Stream;
import javassist.CtClass;
import javassist.Modifier;
import javassist.NotFoundException;

/** Has japicmp list the changes that would keep a program from linking or compiling. */
final class ApiBreaks {
  private static final String INTERNAL = Internal.class.getName();

  private static final Set<AccessModifier> HIDDEN =
      Set.of(AccessModifier.PRIVATE, AccessModifier.PACKAGE_PROTECTED);

  /** These harm only code that extends or instantiates the class. */
  private static final Set<JApiCompatibilityChangeType> FOR_SUBCLASSES =
      Set.of(
          CLASS_NOW_ABSTRACT,
          METHOD_NOW_ABSTRACT,
          METHOD_ADDED_TO_INTERFACE,
          METHOD_ABSTRACT_ADDED_TO_CLASS,
          METHOD_ABSTRACT_ADDED_IN_IMPLEMENTED_INTERFACE);

  private ApiBreaks() {}

  static List<String> between(List<Path> before, List<Path> after, List<Path> libraries) {
    JarArchiveComparatorOptions options = new JarArchiveComparatorOptions();
    options.setAccessModifier(AccessModifier.PROTECTED);
    options.setClassPathMode(JarArchiveComparatorOptions.ClassPathMode.TWO_SEPARATE_CLASSPATHS);
    options.setOldClassPath(names(before, libraries));
    options.setNewClassPath(names(after, libraries));
    options.getFilters().getExcludes().add(new AnnotationBehaviorFilter("@" + INTERNAL));
    options.getFilters().getExcludes().add(new AnnotationFieldFilter("@" + INTERNAL));
    List<String> breaks = new ArrayList<>();
    for (JApiClass type :
        new JarArchiveComparator(options).compare(archives(before), archives(after))) {
      if (type.getOldClass().filter(ApiBreaks::isPromised).isPresent()) {
        String name = type.getFullyQualifiedName();
        add(breaks, type, type, name);
        add(breaks, type, type.getSuperclass(), name);
        type.getInterfaces().forEach(each -> add(breaks, type, each, name));
        type.getConstructors().forEach(each -> add(breaks, type, each, name + ".new"));
        type.getMethods().forEach(each -> add(breaks, type, each, name + "." + each.getName()));
        type.getFields().forEach(each -> add(breaks, type, each, name + "." + each.getName()));
      }
    }
    return breaks;
  }

  private static void add(
      List<String> breaks, JApiClass type, JApiCompatibility element, String name) {
    if (element instanceof JApiHasAccessModifier member
        && member.getAccessModifier().getOldModifier().filter(HIDDEN::contains).isPresent()) {
      return;
    }
    CtClass old = type.getOldClass().orElseThrow();
    // Only protobuf's own classes implement the interfaces that it generates.
    boolean isGenerated = old.getName().endsWith("OrBuilder");
    boolean wasClosed =
        isGenerated
            || (Modifier.isFinal(old.getModifiers())
                && Stream.of(old.getConstructors())
                    .noneMatch(made -> Modifier.isPublic(made.getModifiers())));
    element.getCompatibilityChanges().stream()
        .filter(change -> !change.isBinaryCompatible() || !change.isSourceCompatible())
        .filter(change -> !(wasClosed && FOR_SUBCLASSES.contains(change.getType())))
        .forEach(change -> breaks.add(name + ": " + change.getType()));
  }

  /** A type is promised if a program can name it, and neither it nor its package is internal. */
  private static boolean isPromised(CtClass type) {
    CtClass packageInfo = type.getClassPool().getOrNull(type.getPackageName() + ".package-info");
    try {
      return Modifier.isPublic(type.getModifiers())
          && Stream.of(type, packageInfo)
              .filter(Objects::nonNull)
              .noneMatch(each -> each.hasAnnotation(INTERNAL))
          && (type.getDeclaringClass() == null || isPromised(type.getDeclaringClass()));
    } catch (NotFoundException e) {
      throw new AssertionError(e);
    }
  }

  private static List<String> names(List<Path> own, List<Path> libraries) {
    return Stream.concat(own.stream(), libraries.stream()).map(Path::toString).toList();
  }

  private static List<JApiCmpArchive> archives(List<Path> jars) {
    return jars.stream().map(jar -> new JApiCmpArchive(jar.toFile(), "0")).toList();
  }
}
