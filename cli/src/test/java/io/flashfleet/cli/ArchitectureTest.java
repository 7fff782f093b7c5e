package io.flashfleet.cli;

import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.Architectures.layeredArchitecture;

import com.tngtech.archunit.core.domain.JavaClass.Predicates;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
import org.junit.jupiter.api.Test;

/** Which module may use which. Maven alone would allow whatever arrives transitively. */
class ArchitectureTest {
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
        .layer("storage")
        .definedBy("io.flashfleet.storage..")
        .layer("cache")
        .definedBy("io.flashfleet.cache..")
        .layer("migration")
        .definedBy("io.flashfleet.migration..")
        .layer("agent")
        .definedBy("io.flashfleet.agent..")
        .layer("coordinator")
        .definedBy("io.flashfleet.coordinator..")
        .layer("cli")
        .definedBy("io.flashfleet.cli..")
        .whereLayer("storage")
        .mayNotAccessAnyLayer()
        .whereLayer("cache")
        .mayOnlyAccessLayers("storage")
        .whereLayer("migration")
        .mayOnlyAccessLayers("cache", "storage")
        .whereLayer("agent")
        .mayOnlyAccessLayers("migration", "cache", "storage")
        .whereLayer("coordinator")
        .mayOnlyAccessLayers("migration")
        // The offline experiment runs the planner on simulated caches. The daemon never does.
        .ignoreDependency(
            Predicates.resideInAPackage("io.flashfleet.coordinator.replay.."),
            Predicates.resideInAPackage("io.flashfleet.cache.."))
        .check(PRODUCT);
  }

  @Test
  void theDataPathKnowsNothingOfGrpcOrZooKeeper() {
    noClasses()
        .that()
        .resideInAnyPackage("io.flashfleet.storage..", "io.flashfleet.cache..")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(
            "io.grpc..",
            "com.google.protobuf..",
            "io.flashfleet.v1..",
            "org.apache.zookeeper..",
            "org.apache.curator..")
        .check(PRODUCT);
  }

  @Test
  void theCoordinatorTakesOnlyTheRegistryAndTransportFromMigration() {
    noClasses()
        .that()
        .resideInAPackage("io.flashfleet.coordinator..")
        .should()
        .dependOnClassesThat(
            Predicates.resideInAPackage("io.flashfleet.migration..")
                .and(Predicates.resideOutsideOfPackages("..registry..", "..transport..")))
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
