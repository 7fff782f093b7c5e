package io.flashfleet.cli;

import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.Architectures.layeredArchitecture;

import com.tngtech.archunit.core.domain.JavaClass.Predicates;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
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
