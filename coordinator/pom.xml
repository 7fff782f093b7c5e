<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>io.flashfleet</groupId>
    <artifactId>flashfleet</artifactId>
    <version>0.1.0</version>
  </parent>

  <artifactId>flashfleet-coordinator</artifactId>
  <description>Fleet view, planner and placement</description>

  <dependencies>
    <dependency>
      <groupId>io.flashfleet</groupId>
      <artifactId>flashfleet-migration</artifactId>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-services</artifactId>
    </dependency>
    <dependency>
      <groupId>io.micrometer</groupId>
      <artifactId>micrometer-registry-prometheus</artifactId>
    </dependency>
    <dependency>
      <groupId>io.flashfleet</groupId>
      <artifactId>flashfleet-storage</artifactId>
      <type>test-jar</type>
      <scope>test</scope>
    </dependency>
  </dependencies>
</project>
