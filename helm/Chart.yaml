apiVersion: v2
name: flashfleet
description: A crash-safe flash cache for KVM disks that follows the VM when it migrates
type: application
version: 0.1.0
appVersion: 0.1.0
