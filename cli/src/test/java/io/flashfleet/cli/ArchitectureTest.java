package io.flashfleet.cli;

import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.Architectures.layeredArchitecture;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.graph.Graph;
import com.google.common.graph.GraphBuilder;
import com.google.common.graph.Graphs;
import com.google.common.graph.MutableGraph;
import com.tngtech.archunit.core.domain.Dependency;
import com.tngtech.archunit.core.domain.JavaAccess;
import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClass.Predicates;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.domain.JavaConstructorCall;
import com.tngtech.archunit.core.domain.JavaMethod;
import com.tngtech.archunit.core.domain.JavaModifier;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipTransitions;
import io.flashfleet.migration.ownership.StoredDisk;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** The module table of docs/architecture.md. Maven alone allows whatever arrives transitively. */
class ArchitectureTest {
  private static final String REGISTRY = "io.flashfleet.migration.registry..";
  private static final String TRANSPORT = "io.flashfleet.migration.transport..";

  /** The generated contracts are large and use no module, so they count only as targets. */
  private static final JavaClasses PRODUCT =
      new ClassFileImporter()
          .withImportOption(ImportOption.Predefined.DO_NOT_INCLUDE_TESTS)
          .withImportOption(at -> !at.contains("/test/") && !at.contains("-tests.jar"))
          .withImportOption(at -> !at.contains("/io/flashfleet/v1/"))
          .importPackages("io.flashfleet");

  @Test
  void modulesUseOnlyThoseBelowThem() {
    layeredArchitecture()
        .consideringOnlyDependenciesInLayers()
        .ensureAllClassesAreContainedInArchitectureIgnoring("io.flashfleet")
        .optionalLayer("proto")
        .definedBy("io.flashfleet.v1..")
        .layer("storage")
        .definedBy("io.flashfleet.storage..")
        .layer("cache")
        .definedBy("io.flashfleet.cache..")
        .layer("registry and transport")
        .definedBy(REGISTRY, TRANSPORT)
        .layer("migration")
        .definedBy(
            Predicates.resideInAPackage("io.flashfleet.migration..")
                .and(Predicates.resideOutsideOfPackages(REGISTRY, TRANSPORT)))
        .layer("node-agent")
        .definedBy("io.flashfleet.agent..")
        .layer("coordinator")
        .definedBy("io.flashfleet.coordinator..")
        .layer("cli")
        .definedBy("io.flashfleet.cli..")
        .whereLayer("storage")
        .mayNotAccessAnyLayer()
        .whereLayer("cache")
        .mayOnlyAccessLayers("storage")
        .whereLayer("registry and transport")
        .mayOnlyAccessLayers("proto")
        .whereLayer("migration")
        .mayOnlyAccessLayers("registry and transport", "cache", "storage", "proto")
        .whereLayer("node-agent")
        .mayOnlyAccessLayers("migration", "registry and transport", "cache", "storage", "proto")
        .whereLayer("coordinator")
        .mayOnlyAccessLayers("registry and transport", "proto")
        .check(PRODUCT);
  }

  @Test
  void packagesFormNoCycle() {
    List<Dependency> crossings =
        liveDependencies().filter(use -> !from(use).equals(to(use))).toList();
    MutableGraph<String> packages = GraphBuilder.directed().build();
    crossings.forEach(use -> packages.putEdge(from(use), to(use)));
    Graph<String> reach = Graphs.transitiveClosure(packages);

    Map<String, String> exampleOfEachEdge = new TreeMap<>();
    crossings.stream()
        .filter(use -> reach.hasEdgeConnecting(to(use), from(use)))
        .forEach(use -> exampleOfEachEdge.put(from(use) + " -> " + to(use), use.getDescription()));

    assertThat(crossings).isNotEmpty();
    assertThat(exampleOfEachEdge).as("dependencies that lie on a cycle").isEmpty();
  }

  /** A record's state and epoch can be set only through its constructor. */
  @Test
  void onlyOneFunctionMakesAnOwnershipState() {
    Stream<JavaConstructorCall> calls =
        PRODUCT.stream().flatMap(type -> type.getConstructorCallsFromSelf().stream());
    assertThat(
            calls
                .filter(
                    call ->
                        call.getTargetOwner().isAssignableTo(OwnershipState.class)
                            || (call.getTargetOwner().isEquivalentTo(StoredDisk.class)
                                && !call.getOriginOwner().isEquivalentTo(StoredDisk.class)))
                .map(call -> call.getOriginOwner().getName()))
        .containsOnly(OwnershipTransitions.class.getName());
    assertThat(PRODUCT.stream().flatMap(type -> type.getConstructorReferencesFromSelf().stream()))
        .noneMatch(reference -> reference.getTargetOwner().isAssignableTo(OwnershipState.class));
    assertThat(PRODUCT.get(OwnershipTransitions.class).getMethods())
        .filteredOn(method -> !method.getModifiers().contains(JavaModifier.PRIVATE))
        .extracting(JavaMethod::getName)
        .containsExactly("apply");
    assertThat(
            PRODUCT.get(StoredDisk.class).getMethods().stream()
                .flatMap(method -> method.getRawParameterTypes().stream()))
        .noneMatch(type -> type.isAssignableTo(OwnershipState.class));
  }

  @Test
  void theProductUsesNothingOfItsOwnThatIsDeprecated() {
    assertThat(
            liveDependencies()
                .filter(ArchitectureTest::isOnDeprecated)
                .map(Dependency::getDescription))
        .isEmpty();
    // A class's dependencies leave out its calls to itself.
    assertThat(
            liveTypes()
                .flatMap(type -> type.getCodeUnitAccessesFromSelf().stream())
                .filter(call -> call.getTargetOwner().equals(call.getOriginOwner()))
                .filter(call -> !call.getOrigin().isAnnotatedWith(Deprecated.class))
                .filter(call -> call.getTarget().isAnnotatedWith(Deprecated.class)))
        .isEmpty();
  }

  private static Stream<JavaClass> liveTypes() {
    return PRODUCT.stream().filter(type -> !isDeprecated(type));
  }

  /** The product's dependencies on itself, except those of deprecated types and members. */
  private static Stream<Dependency> liveDependencies() {
    return liveTypes()
        .flatMap(type -> type.getDirectDependenciesFromSelf().stream())
        .filter(use -> PRODUCT.contain(use.getTargetClass().getBaseComponentType().getName()))
        .filter(use -> !startsInDeprecatedMember(use));
  }

  /** ArchUnit names the member that a dependency starts in only at the head of its description. */
  private static boolean startsInDeprecatedMember(Dependency use) {
    return use.getOriginClass().getMembers().stream()
        .filter(member -> member.isAnnotatedWith(Deprecated.class))
        .anyMatch(member -> use.getDescription().startsWith(member.getDescription()));
  }

  private static boolean isOnDeprecated(Dependency use) {
    return isDeprecated(use.getTargetClass().getBaseComponentType())
        || use.convertTo(JavaAccess.class).stream()
            .map(access -> ((JavaAccess<?>) access).getTarget())
            .anyMatch(target -> target.isAnnotatedWith(Deprecated.class));
  }

  private static boolean isDeprecated(JavaClass type) {
    return type.isAnnotatedWith(Deprecated.class)
        || type.getEnclosingClass().filter(ArchitectureTest::isDeprecated).isPresent();
  }

  private static String from(Dependency use) {
    return use.getOriginClass().getPackageName();
  }

  private static String to(Dependency use) {
    return use.getTargetClass().getPackageName();
  }

  @Test
  void theDataPathKnowsNothingOfGrpc() {
    noClasses()
        .that()
        .resideInAnyPackage("io.flashfleet.storage..", "io.flashfleet.cache..")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage("io.grpc..", "com.google.protobuf..")
        .check(PRODUCT);
  }

  @Test
  void onlyTheRegistryAndTheLeaderKnowZooKeeper() {
    noClasses()
        .that()
        .resideOutsideOfPackages(REGISTRY, "io.flashfleet.coordinator.leader..")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage("org.apache.zookeeper..", "org.apache.curator..")
        .check(PRODUCT);
  }

  @Test
  void onlyTheCommandLineParsesFlags() {
    noClasses()
        .that()
        .resideOutsideOfPackage("io.flashfleet.cli..")
        .should()
        .dependOnClassesThat()
        .resideInAPackage("picocli..")
        .check(PRODUCT);
  }
}
