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

  <artifactId>flashfleet-cache</artifactId>
  <description>The flash store, write modes and cache policies</description>

  <dependencies>
    <dependency>
      <groupId>io.flashfleet</groupId>
      <artifactId>flashfleet-storage</artifactId>
    </dependency>
    <dependency>
      <groupId>io.flashfleet</groupId>
      <artifactId>flashfleet-storage</artifactId>
      <type>test-jar</type>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.code-intelligence</groupId>
      <artifactId>jazzer</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.code-intelligence</groupId>
      <artifactId>jazzer-api</artifactId>
      <scope>test</scope>
    </dependency>
  </dependencies>
</project>
