<?xml version="1.0" encoding="UTF-8"?>
<!-- Names the jar that lets Spark read Iceberg tables. It must suit the pyspark of requirements.txt in this folder. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>sparkify-etl</groupId>
  <artifactId>test-iceberg-reader</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.iceberg</groupId>
      <artifactId>iceberg-spark-runtime-4.1_2.13</artifactId>
      <version>1.12.0</version>
    </dependency>
  </dependencies>
</project>
